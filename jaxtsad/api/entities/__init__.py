"""A model for each machine, or other entity, of one table."""
