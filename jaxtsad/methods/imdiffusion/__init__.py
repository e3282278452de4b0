"""ImDiffusion: imputed diffusion models (Chen et al., VLDB 2023)."""

from jaxtsad.methods.imdiffusion.method import METHOD
