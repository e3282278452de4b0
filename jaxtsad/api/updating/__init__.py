"""Keeping a model current: taking in new rows, and taking over a running stream."""
