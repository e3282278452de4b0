"""Runs this file as a script, since the count of devices is fixed when JAX starts."""

import os
import subprocess
import sys

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxtsad_kernels.cases import offset_case, topk_case, with_gradients
from jaxtsad_kernels.check import largest_error


def test_a_sharded_batch_is_not_gathered():
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "4", "JAX_PLATFORMS": "cpu"}
    done = subprocess.run([sys.executable, __file__], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def check_sharded(case):
    mesh, arrays = Mesh(np.array(jax.devices()), ("devices",)), case.inputs(8)
    assert mesh.size == 4
    expected = jax.jit(with_gradients(case.reference))(arrays[0], *arrays)
    specs = tuple(PartitionSpec("devices") if x.ndim > 1 else PartitionSpec() for x in arrays)
    arrays = jax.device_put(arrays, [NamedSharding(mesh, spec) for spec in specs])
    for operator in (
        case.operator,
        jax.shard_map(case.operator, mesh=mesh, in_specs=specs, out_specs=specs[0]),
    ):
        compiled = jax.jit(with_gradients(operator)).lower(arrays[0], *arrays).compile()
        assert "all-gather" not in compiled.as_text()
        assert largest_error(compiled(arrays[0], *arrays), expected) < 1e-5


if __name__ == "__main__":
    check_sharded(offset_case(6, 3))
    check_sharded(topk_case(5, 7, heads=2, depth=4))
