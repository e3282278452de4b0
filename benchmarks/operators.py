"""Another name for `python -m benchmarks.speed.operators`."""

import runpy

if __name__ == "__main__":
    runpy.run_module("benchmarks.speed.operators", run_name="__main__", alter_sys=True)
