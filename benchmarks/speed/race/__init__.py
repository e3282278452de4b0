"""Our networks raced against PyTorch twins: the contestants, their work, and its FLOPs."""
