"""Windows that are scored each on its own, with no smoothing or threshold: `Detector.score_windows`."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxtsad.data.preprocessing import Preprocessor
from jaxtsad.data.rows import Rows
from jaxtsad.scoring import chain
from jaxtsad.scoring.chunks import Chunk, varying_like
from jaxtsad.scoring.residuals import observed_residuals
from jaxtsad_kernels.platforms import per_platform


def read_window(preprocessor: Preprocessor, window: Any) -> Rows:
    """A raw window as the first rows after training, in NumPy or JAX."""
    return preprocessor.apply(preprocessor.init(), window, None, len(window))[1]


@jax.jit
@per_platform
def score_single_windows(stages: chain.Stages, windows: Any, key: jax.Array) -> jax.Array:
    """(batch, window) scores of raw windows, or of `Rows` that `read_window` made."""
    preprocessor, filling = stages["preprocessing"], stages["filling"]
    model, readout = stages["windows"], stages["readout"].replace(keeps_rows=False)

    def score(window: Any, number: jax.Array) -> jax.Array:
        rows = window if isinstance(window, Rows) else read_window(preprocessor, window)
        count, number, start = varying_like(rows.values, (np.int32(len(rows.values)), number, readout.init()))
        chunk = filling.step(filling.init(), Chunk(rows, count, True))[1]
        noise = jax.random.fold_in(key, number)
        residuals = observed_residuals(model.method, model.config, model.params, chunk.rows, noise)
        return readout.step(start, chunk.replace(rows=(chunk.rows, residuals)))[1].rows.mean(-1)

    return jax.vmap(score)(windows, jnp.arange(jax.tree.leaves(windows)[0].shape[0]))
