"""Working out what a table's cells and columns hold: numbers, times, labels, states and names."""
