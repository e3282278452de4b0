"""Flags to events, on the host."""
