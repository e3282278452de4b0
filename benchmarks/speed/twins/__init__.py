"""PyTorch twins of the `paper` networks, built from our weights.

Each module has a `Twin(config, params, channels, tuned)` and `outputs`, which sets it beside ours. Untuned, a
twin does the work that its authors' program does. Tuned, it has every exact rearrangement that ours has.
"""
