"""Times the default of whichever jaxtsad it imports, a task for each line of stdin. `releases.py` runs it.

It uses only what every release offers.
"""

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
    stream = detector.stream()
    stream.push(test[:_PUSHED_ROWS])

    def seconds(work, *arguments) -> float:
        start = time.perf_counter()
        work(*arguments)
        return time.perf_counter() - start

    def push() -> float:
        return statistics.mean(seconds(stream.push, row) for row in test[_PUSHED_ROWS : 2 * _PUSHED_ROWS])

    tasks = {
        "warm_fit": lambda: seconds(lambda: jaxtsad.fit(train, progress=False)),
        "score": lambda: statistics.median(seconds(lambda: detector.score(test).flags) for _ in range(5)),
        "pushed_row": push,
    }
    print("ready", flush=True)
    for line in sys.stdin:
        print(tasks[line.strip()](), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
