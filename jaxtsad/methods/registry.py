"""Methods by name. Each is imported when it is first asked for."""

import pkgutil

from jaxtsad.errors import unknown
from jaxtsad.methods.record import Method

DEFAULT_METHOD = "onestep"

METHODS = {
    "onestep": "jaxtsad.methods.onestep:METHOD",
    "d3r": "jaxtsad.methods.d3r:METHOD",
    "imdiffusion": "jaxtsad.methods.imdiffusion:METHOD",
    "ddmt": "jaxtsad.methods.ddmt:METHOD",
    "deanomaly": "jaxtsad.methods.deanomaly:METHOD",
    "diffusion": "jaxtsad.methods.diffusion_ae:DIFFUSION",
    "diffusion_ae": "jaxtsad.methods.diffusion_ae:DIFFUSION_AE",
    "autoencoder": "jaxtsad.methods.diffusion_ae:AUTOENCODER",
}


def get_method(method: str | Method) -> Method:
    """The record of a named method; a record of your own is returned as it is."""
    if isinstance(method, Method):
        return method
    if method not in METHODS:
        raise unknown("method", str(method), METHODS)
    return pkgutil.resolve_name(METHODS[method])
