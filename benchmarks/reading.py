"""Another name for `python -m benchmarks.speed.reading`."""

import runpy

if __name__ == "__main__":
    runpy.run_module("benchmarks.speed.reading", run_name="__main__", alter_sys=True)
