"""Series, and how their rows are prepared for a method: the clock, sensors, scaling and filling."""
