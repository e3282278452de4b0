"""Long tables, which have a line for each time and tag, and the grid of rows that they are put on."""
