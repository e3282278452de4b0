"""Another name for `python -m benchmarks.speed.pod_estimate`."""

import runpy

if __name__ == "__main__":
    runpy.run_module("benchmarks.speed.pod_estimate", run_name="__main__", alter_sys=True)
