"""One stage over NumPy rows, for tests of that stage alone."""

import jax
import numpy as np

from jaxtsad.runtime.sharding import device_mesh
from jaxtsad.scoring.driver import Driver, join


def run_stage(name, stage, rows, cuts=(), capacity=1024):
    driver, length = Driver([{name: stage}], device_mesh(), capacity), len(jax.tree.leaves(rows)[0])
    edges = np.sort([*cuts, *range(capacity, length, capacity)]).astype(int)
    parts = [jax.tree.map(lambda field, at=at: field[at], rows) for at in np.split(np.arange(length), edges)]
    feeds = [[(part, part is parts[-1])] for part in parts]
    return join([final for (final,) in driver.run(dict(driver.start), feeds)])
