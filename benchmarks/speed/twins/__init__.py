"""PyTorch twins of the networks: fair opponents and second opinions."""
