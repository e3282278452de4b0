"""Noise schedules, forward noising and samplers."""
