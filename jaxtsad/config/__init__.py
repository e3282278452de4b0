"""Settings: their defaults, their rules, and changing them safely."""
