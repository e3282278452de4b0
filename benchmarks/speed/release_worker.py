"""Times the default of whichever jaxtsad it imports, a task for each line of stdin. `releases.py` runs it.

It uses only what every release offers.
"""

import functools
import statistics
import sys
import time

import numpy as np

import jaxtsad

_PUSHED_ROWS = 1000


def main(train_file: str, test_file: str) -> None:
    jaxtsad.use_all_cores()
    train, test = (np.loadtxt(file, delimiter=",") for file in (train_file, test_file))
    detector = jaxtsad.fit(train, progress=False)
    detector.score(test)

    def seconds(work, *arguments) -> float:
        start = time.perf_counter()
        work(*arguments)
        return time.perf_counter() - start

    @functools.cache
    def of_one_channel() -> jaxtsad.Detector:
        return jaxtsad.fit(train[:, :1], progress=False)

    def scoring(fitted: jaxtsad.Detector, rows: np.ndarray, wanted: str) -> float:
        taken = [seconds(lambda: getattr(fitted.score(rows), wanted)) for _ in range(6)]
        return statistics.median(taken[1:])  # The first may compile.

    def push() -> float:
        stream = detector.stream()
        stream.push(test[:_PUSHED_ROWS])
        return statistics.mean(seconds(stream.push, row) for row in test[_PUSHED_ROWS : 2 * _PUSHED_ROWS])

    tasks = {
        "warm_fit": lambda: seconds(lambda: jaxtsad.fit(train, progress=False)),
        "score": lambda: scoring(detector, test, "flags"),
        "one_channel": lambda: scoring(of_one_channel(), test[:, :1].copy(), "flags"),
        "events": lambda: scoring(detector, test, "events"),
        "pushed_row": push,
    }
    print("ready", flush=True)
    for line in sys.stdin:
        print(tasks[line.strip()](), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
