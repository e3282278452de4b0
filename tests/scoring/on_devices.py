"""Checks that need several devices. `test_meshes.py` runs each in a process that has them."""

import sys

import jax
import numpy as np
from jax.sharding import AxisType, NamedSharding, PartitionSpec

import jaxtsad
from jaxtsad.api.batch import batch_driver, score_all
from jaxtsad.io import read_for_model
from jaxtsad.runtime.sharding import device_mesh
from jaxtsad.scoring.chunks import Chunk
from jaxtsad.scoring.driver import Driver
from jaxtsad.scoring.halo_exchange import relay
from tests.methods.tiny import tiny_config
from tests.scoring.paths import assert_same_scores, jitted, scanned, with_gaps
from tests.scoring.test_accelerator_forms import series, small_default
from tests.toy import fit_toy, waves


def on_one_device(detector, values):
    driver = batch_driver([detector.model], device_mesh(jax.devices()[:1]))
    return score_all([detector.model], driver, [read_for_model(detector.model.encoder, values)], None)[0]


def relays():
    """A recurrence that forgets its start settles in two rounds, and one that never does in four."""
    mesh, split, rounds = device_mesh(), PartitionSpec("devices"), []

    def step(state, inputs):
        jax.debug.callback(lambda: rounds.append(1))
        after = inputs[0] * state + inputs[1][0]
        return after, after[None]

    @jax.jit
    @jax.shard_map(mesh=mesh, in_specs=(PartitionSpec(), split), out_specs=split, check_vma=False)
    def outputs(kept, added):
        return relay(step, np.float32(8), (kept, added), Chunk(None, 1, False, ("devices",)), 1e-5)[1]

    added = np.float32([1, 2, 3, 4])
    for kept, expected, needed in ((1e-9, added, 2), (0.5, [5, 4.5, 5.25, 6.625], 4)):
        rounds.clear()
        np.testing.assert_allclose(outputs(kept, added), expected)
        jax.effects_barrier()
        assert len(rounds) == 4 * needed


def meshes(name):
    settings = {"train.steps": 0, "score.smoothing": (1, 9), "threshold.kind": "drifting"}
    if name == "toy":
        detector = fit_toy(waves(600), settings)
    else:
        detector = jaxtsad.fit(waves(600), config=tiny_config(name, settings))
    scorer, values = detector.scorer, with_gaps(1200)
    expected = on_one_device(detector, values)
    for rows in (1, 3, 50, 1200):
        spread, alone = detector.score(values[:rows]), on_one_device(detector, values[:rows])
        np.testing.assert_allclose(spread.scores, alone.scores, rtol=2e-3)
        np.testing.assert_allclose(spread.thresholds, alone.thresholds, rtol=2e-3)
    for kind in (AxisType.Auto, AxisType.Explicit):
        mesh = jax.make_mesh((4,), ("time",), (kind,))
        split = NamedSharding(mesh, PartitionSpec("time"))
        sharded, stacked = jax.device_put((values, np.stack([values] * 4)), split)
        with jax.set_mesh(mesh):
            program = jitted.lower(scorer, sharded).compile()
            assert "collective-permute" in program.as_text() and "all-gather" not in program.as_text()
            scores = program(scorer, sharded)
            assert scores.scores.sharding.is_equivalent_to(split, 1)
            assert_same_scores(scores, expected)
            assert_same_scores(scanned(scorer, values, None, 100), expected)
            mapped = jax.device_get(jax.jit(jax.vmap(scorer))(stacked))
            assert_same_scores(jax.tree.map(lambda part: part[3], mapped), expected)
            slopes = jax.jit(jax.grad(lambda rows: scorer(rows).scores.sum()))(sharded)
            assert np.isfinite(slopes).all() and np.any(slopes)
        assert_same_scores(scorer(jax.device_put(values[:8], split)), on_one_device(detector, values[:8]))
    own = jax.shard_map(jax.vmap(scorer), mesh=mesh, in_specs=split.spec, out_specs=split.spec)
    assert jax.eval_shape(own, stacked).scores.shape == (4, 1200)


def steered():
    """The default as it comes, with a phase to keep and a constant channel that moves."""
    detector, values = small_default(), series(1201, first=1503)
    values[100:390, 1], values[590:610, 2] = np.nan, 1.5
    for rows in (2, 1201):
        spread, alone = detector.score(values[:rows]), on_one_device(detector, values[:rows])
        np.testing.assert_allclose(spread.channel_scores, alone.channel_scores, rtol=1e-3, atol=1e-4)


def million_rows():
    detector = jaxtsad.fit(waves(600))
    values, sent, place = waves(1_000_000, seed=1), [], Driver.chunks
    expected, state = on_one_device(detector, values), jax.eval_shape(detector.scorer.init)
    Driver.chunks = lambda *arguments: sent.append(place(*arguments)) or sent[-1]
    result = detector.score(values)
    np.testing.assert_allclose(result.scores, expected.scores, rtol=1e-3)
    np.testing.assert_allclose(result.thresholds, expected.thresholds, rtol=1e-3)
    for chunks in sent:
        counts = [shard.data.item() for shard in chunks.count.addressable_shards]
        assert len(counts) == 64 and min(counts) >= max(counts) - 1 > 1000
    from_host = sum(shard.data.shape[1] for chunks in sent for shard in chunks.rows.values.addressable_shards)
    looked_back = sum(
        max(rows.shape[0] for rows in jax.tree.leaves(history) if rows.shape[1:] == (3,))
        for history in (state["windows"], state["smoothing"]["history"], state["smoothing"]["smoothing"])
    )
    from_neighbours = len(sent) * 63 * looked_back
    print("rows sent for each row scored:", from_host / len(values), "+", from_neighbours / len(values))
    assert from_host + from_neighbours <= 1.3 * len(values)


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
