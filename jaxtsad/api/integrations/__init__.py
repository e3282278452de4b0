"""Working with other tools: StableHLO, scikit-learn, sktime, TSB-AD and the authors' checkpoints."""
