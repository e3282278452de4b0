"""DeAnomaly: robust decomposition and memory-augmented diffusion (Dou et al., IEEE TIM 2025)."""

from jaxtsad.methods.deanomaly.method import METHOD
