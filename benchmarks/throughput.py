"""Another name for `python -m benchmarks.speed.throughput`."""

import runpy

if __name__ == "__main__":
    runpy.run_module("benchmarks.speed.throughput", run_name="__main__", alter_sys=True)
