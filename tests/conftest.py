import gc
import importlib.metadata
import os
import pathlib
import shutil
import tempfile

import pytest


def pytest_configure(config):
    """Settings for JAX, in the environment so that workers and the tests' own processes share them."""
    os.environ.update(JAX_PLATFORMS="cpu", JAX_NUM_CPU_DEVICES="1")
    # The suite's time goes into compiling tiny programs, so it compiles each once, and plainly.
    flags = "--xla_backend_optimization_level=0"
    if importlib.metadata.version("jaxlib").startswith("0.10."):  # XLA aborts on a flag that it has dropped.
        flags += (
            " --xla_cpu_use_fusion_emitters=false --xla_llvm_disable_expensive_passes=true"
            " --xla_cpu_parallel_codegen_split_count=1"
        )
    os.environ.setdefault("XLA_FLAGS", flags)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.1")
    os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
    gc.set_threshold(50_000, 20, 100)  # Tracing makes many objects and little garbage.
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        cache = os.environ["JAX_COMPILATION_CACHE_DIR"] = tempfile.mkdtemp(prefix="jaxtsad-tests-")
        config.add_cleanup(lambda: shutil.rmtree(cache, ignore_errors=True))


@pytest.fixture(scope="session")
def data_dir():
    """The folder of public data sets, which the repository does not hold."""
    beside = pathlib.Path(__file__).parents[2] / "shared" / "data"
    folder = pathlib.Path(os.environ.get("JAXTSAD_DATA", beside))
    if not folder.is_dir():
        pytest.skip("public data sets are absent: set JAXTSAD_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def toy():
    from tests.toy import fit_toy, waves  # JAX must start after `pytest_configure`.

    return fit_toy(waves(600))
