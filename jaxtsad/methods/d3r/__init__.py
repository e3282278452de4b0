"""D3R: dynamic decomposition with diffusion reconstruction (Wang et al., NeurIPS 2023)."""

from jaxtsad.methods.d3r.method import METHOD
