"""What an operator knows and the data does not show. These rules shape events, and leave scores alone."""
