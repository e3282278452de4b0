"""The default on one channel of an SMD machine, beside STUMPY's join of the same test and training rows.

The two do different work: the join is exact, and the default searches only the windows that its memory keeps.

python -m benchmarks.speed.one_channel [--data-dir DIR] [--out results.json]
"""

import argparse
import json
import statistics
from pathlib import Path

import numpy as np
import stumpy

import jaxtsad
from benchmarks.speed import timing
from jaxtsad.io.datasets import load_dataset

_WINDOW = 64  # The memory's middle length. A join's time hardly depends on it.


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data-dir", type=Path, help="it holds smd/ (default: JAXTSAD_DATA, or the cache)")
    parser.add_argument("--machine", default="machine-1-6")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--out", type=Path, help="a JSON file")
    options = parser.parse_args()
    jaxtsad.use_all_cores()
    (case,) = load_dataset("smd", options.data_dir, options.machine)
    train, test = (np.array(part.values[:, 0], np.float64) for part in (case.train, case.test))
    detector = jaxtsad.fit(train, progress=False)
    works = {
        "ours": lambda: detector.score(test).flags,
        "stumpy": lambda: stumpy.stump(test, _WINDOW, train, ignore_trivial=False).P_,
    }
    for work in works.values():
        work()
    taken = timing.in_turns(works, options.repeats)
    results = {
        "machine": timing.machine() | {"stumpy": stumpy.__version__},
        "seconds": {name: statistics.median(times) for name, times in taken.items()},
        "times_as_fast": timing.ratios(taken["stumpy"], taken["ours"]),
    }
    timing.save(results, options.out)
    print(json.dumps(results, indent=1))


if __name__ == "__main__":
    main()
