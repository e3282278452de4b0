"""Each paper's tables by name, with the figures that it publishes."""

from benchmarks.papers.plans import d3r, ddmt, deanomaly, diffusion_ae, imdiffusion

PAPERS = {
    "d3r": d3r.TABLES,
    "imdiffusion": imdiffusion.TABLES,
    "ddmt": ddmt.TABLES,
    "deanomaly": deanomaly.TABLES,
    "diffusion_ae": diffusion_ae.TABLES,
}
