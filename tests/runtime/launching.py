"""Starting a module as each host of a pod on loopback."""

import concurrent.futures
import os
import pathlib
import socket
import subprocess
import sys

ROOT = pathlib.Path(__file__).parents[2]


def launch(module, *arguments, devices=(1, 1), folders=None):
    """Each host's finished process. With the pod spelt out like this, JAX looks for no cluster."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    # A proxy setting would send the coordinator's loopback traffic elsewhere.
    environment = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    environment |= {
        "PYTHONPATH": os.pathsep.join([str(ROOT), *filter(None, [os.environ.get("PYTHONPATH")])]),
        "JAX_PLATFORMS": "cpu",
        "JAX_COORDINATOR_ADDRESS": address,
        "JAX_COORDINATOR_BIND_ADDRESS": address,
        "JAX_NUM_PROCESSES": str(len(devices)),
    }

    def run(host):
        return subprocess.run(
            [sys.executable, "-m", module, *map(str, arguments)],
            cwd=folders[host] if folders else ROOT,
            env=environment | {"JAX_PROCESS_ID": str(host), "JAX_NUM_CPU_DEVICES": str(devices[host])},
            capture_output=True,
            text=True,
            timeout=900,
        )

    with concurrent.futures.ThreadPoolExecutor(len(devices)) as pool:
        return list(pool.map(run, range(len(devices))))


def assert_succeeded(hosts):
    assert not any(host.returncode for host in hosts), "\n".join(host.stderr[-3000:] for host in hosts)
