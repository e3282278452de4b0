"""The parts of the band, a file each. `model.py`, one folder up, joins them."""
