"""Working with other tools: StableHLO export, scikit-learn, and the authors' PyTorch checkpoints."""
