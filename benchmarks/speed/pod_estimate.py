"""An estimate, not a measurement, of how training scales on a TPU v5e pod.

    python -m benchmarks.speed.pod_estimate

It counts each `paper` train step's matrix-product FLOPs and the bytes that it all-reduces, and sets them
against assumed rates.
"""

import argparse

import jax
import numpy as np

import jaxtsad
from benchmarks.speed.race.flops import state_shapes, training_flops
from jaxtsad.config.editing import frozen
from jaxtsad.methods.registry import METHODS, get_method

CHANNELS = 38


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--teraflops", type=float, default=50, help="sustained by one chip")
    parser.add_argument("--gigabytes-per-second", type=float, default=90, help="of one chip, around a ring")
    options = parser.parse_args()
    print("| Method | GFLOP a window | MB reduced a step | Efficiency (batch a chip) | Batch for 90% |")
    print("| --- | --- | --- | --- | --- |")
    for name in METHODS:
        method, config = get_method(name), frozen(jaxtsad.get_config(name, "paper"))
        batch, window_flops = config.train.batch_size, training_flops(method, config, CHANNELS)
        moving = jax.tree.leaves(state_shapes(method, config, CHANNELS).best_params)
        reduced_bytes = sum(leaf.size * leaf.dtype.itemsize for leaf in moving)
        computing = batch * window_flops / (options.teraflops * 1e12)
        exchanging = 2 * reduced_bytes / (options.gigabytes_per_second * 1e9)
        print(
            f"| `{name}` | {window_flops / 1e9:.3g} | {reduced_bytes / 1e6:.3g} "
            f"| {computing / (computing + exchanging):.0%} ({batch}) "
            f"| {np.ceil(9 * batch * exchanging / computing):.0f} |"
        )


if __name__ == "__main__":
    main()
