"""Runs this file as a script, since the count of devices is fixed when JAX starts."""

import os
import subprocess
import sys

import jax
from jax.sharding import AxisType, NamedSharding, PartitionSpec

from jaxtsad_kernels.cases import nearest_case, offset_case, topk_case, with_gradients
from jaxtsad_kernels.check import largest_error


def test_a_sharded_batch_is_not_gathered():
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "4", "JAX_PLATFORMS": "cpu"}
    done = subprocess.run([sys.executable, __file__], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def check_sharded(case):
    arrays = case.inputs(8)
    expected = jax.jit(with_gradients(case.reference))(arrays[0], *arrays)
    specs = tuple(PartitionSpec("devices") if x.ndim > 1 else PartitionSpec() for x in arrays)
    automatic, explicit = (
        jax.make_mesh((4,), ("devices",), (kind,)) for kind in (AxisType.Auto, AxisType.Explicit)
    )
    for mesh, operator in [
        (automatic, case.operator),
        (automatic, jax.shard_map(case.operator, mesh=automatic, in_specs=specs, out_specs=specs[0])),
        (explicit, case.operator),
        (explicit, jax.vmap(case.operator, [0 if x.ndim > 1 else None for x in arrays])),
    ]:
        placed = jax.device_put(arrays, [NamedSharding(mesh, spec) for spec in specs])
        compiled = jax.jit(with_gradients(operator)).lower(placed[0], *placed).compile()
        assert "all-gather" not in compiled.as_text()
        assert largest_error(compiled(placed[0], *placed), expected) < 1e-5


if __name__ == "__main__":
    check_sharded(offset_case(6, 3))
    check_sharded(topk_case(5, 7, heads=2, depth=4))
    check_sharded(nearest_case(5, 9, 2))
