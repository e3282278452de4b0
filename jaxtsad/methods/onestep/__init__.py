"""`onestep`, the default detector: a causal one-pass denoiser, read out under drift."""

from jaxtsad.methods.onestep.method import METHOD
