"""DDMT: denoising diffusion mask transformer (Yang et al., 2023)."""

from jaxtsad.methods.ddmt.method import METHOD
