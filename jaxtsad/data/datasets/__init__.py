"""Public data sets by name, in their publishers' layouts."""
