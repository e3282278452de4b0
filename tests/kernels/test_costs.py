import jax.numpy as jnp
from jax.experimental import pallas as pl

from jaxtsad_kernels.costs import cost_of


def cost(trips, steps):
    def kernel(x, out):
        @pl.loop(0, trips)
        def _(trip):
            out[...] = jnp.exp(x[...])

    x, block = jnp.zeros((steps, 5, 100)), pl.BlockSpec((None, 5, 100), lambda step: (step, 0, 0))
    return cost_of(pl.pallas_call(kernel, x, grid=(steps,), in_specs=[block], out_specs=block), x)


def test_a_cost_counts_whole_registers_for_every_trip_and_step():
    assert cost(trips=3, steps=2).transcendentals == 3 * 2 * 8 * 128
    assert cost(trips=3, steps=2).bytes_accessed == 2 * 2 * 8 * 128 * 4
    assert cost(trips=3, steps=4).flops == 2 * cost(trips=3, steps=2).flops > 2 * cost(trips=2, steps=2).flops
