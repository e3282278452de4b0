"""Another name for `python -m benchmarks.speed.frontier`."""

import runpy

if __name__ == "__main__":
    runpy.run_module("benchmarks.speed.frontier", run_name="__main__", alter_sys=True)
