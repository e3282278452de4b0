"""Accuracy with no test labels, of methods and baselines."""
