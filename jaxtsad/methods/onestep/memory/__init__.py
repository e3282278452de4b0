"""A bank of training windows, and the search for the nearest of them."""
