"""Diffusion, DiffusionAE and their autoencoder baseline (Pintilie et al., ICDM Workshops 2023)."""

from jaxtsad.methods.diffusion_ae.method import AUTOENCODER, DIFFUSION, DIFFUSION_AE
