"""The compiled step, the loop around it, and checkpoints."""
