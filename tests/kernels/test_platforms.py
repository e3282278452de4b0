import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import Mesh, PartitionSpec

from jaxtsad_kernels.platforms import on_cpu, per_platform, platform, tracing_for

X = np.linspace(0.1, 0.8, 8, dtype=np.float32)


@jax.jit
def wave(x):
    return jnp.sin(x) if on_cpu() else jnp.cos(x)


def in_shards(function):
    spec = PartitionSpec("devices")
    return jax.shard_map(function, mesh=Mesh(jax.devices()[:1], ("devices",)), in_specs=spec, out_specs=spec)


USES = {
    "alone": per_platform(wave),
    "nested": per_platform(per_platform(wave)),
    "vmapped": jax.vmap(per_platform(wave)),
    "sharded": in_shards(per_platform(wave)),
    "in a loop": lambda x: jax.lax.map(per_platform(wave), x),
    "closing over an array": lambda x: per_platform(lambda: wave(x))(),
    "with trees": lambda x: per_platform(lambda tree, none: {"y": wave(tree["x"])})({"x": x}, None)["y"],
}


@pytest.mark.parametrize("use", USES.values(), ids=USES)
def test_the_form_follows_the_platform_that_is_lowered_for(use):
    np.testing.assert_allclose(jax.jit(use)(X), np.sin(X), rtol=1e-6)
    traced = jax.jit(use).trace(X)
    for platforms in (["cpu"], ["tpu"], ["cuda"], ["cpu", "tpu"]):
        text = traced.lower(lowering_platforms=tuple(platforms)).as_text()
        assert ("stablehlo.sine" in text) == ("cpu" in platforms)
        assert ("stablehlo.cosine" in text) == (platforms != ["cpu"])


def test_another_platform_is_traced_only_when_it_is_lowered_for():
    seen = []
    traced = jax.jit(per_platform(lambda x: seen.append(platform()) or x)).trace(X)
    traced.lower()
    assert seen == ["cpu"]
    traced.lower(lowering_platforms=("tpu",))
    assert seen == ["cpu", "tpu"]


def test_gradients_pass_through_and_a_platform_can_be_forced():
    gradient = jax.grad(lambda x: per_platform(lambda x, count: count * wave(x))(x, 2).sum())
    np.testing.assert_allclose(jax.jit(gradient)(X), 2 * np.cos(X), rtol=1e-6)
    np.testing.assert_allclose(per_platform(wave)(X), np.sin(X), rtol=1e-6)
    with tracing_for("tpu"):
        np.testing.assert_allclose(jax.jit(gradient)(X), -2 * np.sin(X), rtol=1e-6)
