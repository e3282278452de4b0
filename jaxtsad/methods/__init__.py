"""The detectors, each a record of pure functions."""
