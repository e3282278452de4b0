"""Each paper's tables by name, with the figures that it publishes, and the claims that they decide."""

from benchmarks.papers.plans import d3r, ddmt, deanomaly, diffusion_ae, imdiffusion

_PLANS = {
    "d3r": d3r,
    "imdiffusion": imdiffusion,
    "ddmt": ddmt,
    "deanomaly": deanomaly,
    "diffusion_ae": diffusion_ae,
}
PAPERS = {name: plan.TABLES for name, plan in _PLANS.items()}
CLAIMS = {name: plan.CLAIMS for name, plan in _PLANS.items()}
