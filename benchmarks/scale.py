"""Another name for `python -m benchmarks.speed.scale`."""

import runpy

if __name__ == "__main__":
    runpy.run_module("benchmarks.speed.scale", run_name="__main__", alter_sys=True)
