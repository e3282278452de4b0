"""Another name for `python -m benchmarks.accuracy.tables`."""

import runpy

if __name__ == "__main__":
    runpy.run_module("benchmarks.accuracy.tables", run_name="__main__", alter_sys=True)
