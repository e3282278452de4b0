"""Events that start from the band: `tracker.py` joins them with those of the score and of failed sensors."""
