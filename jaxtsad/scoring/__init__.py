"""Windows to row scores, flags and events."""
