"""PyTorch twins of the `paper` networks, built from our weights.

Each module has a `Twin(config, params, channels, tuned)` and `outputs`, which sets it beside ours. Untuned, a
twin does the work that its authors' program does. Tuned, it has every exact rearrangement that ours has.

A twin's `loss(values, calendar)` compiles as one graph. Its `scorer(compiler)` returns the function from the
same arguments to the residuals, with each of that function's parts passed through `compiler`.
"""
