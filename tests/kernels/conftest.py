import pytest

from jaxtsad_kernels import IMPLEMENTATIONS


@pytest.fixture(params=IMPLEMENTATIONS)
def options(request):
    """The keywords that run each implementation on a CPU."""
    return {"implementation": request.param, "interpret": request.param != "xla"}
