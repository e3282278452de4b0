"""Where each release keeps its weights, and where they go in ours."""

from jaxtsad.api.integrations.pytorch.layouts import d3r, ddmt, deanomaly, diffusion_ae, imdiffusion

LAYOUTS = {
    "d3r": (d3r.NETWORK,),
    "imdiffusion": (imdiffusion.NETWORK,),
    "ddmt": (ddmt.NETWORK,),
    "deanomaly": (deanomaly.DENOISER, deanomaly.REVISER),
    "diffusion": (diffusion_ae.UNET,),
    "diffusion_ae": (diffusion_ae.AUTOENCODER, diffusion_ae.UNET),
    "autoencoder": (diffusion_ae.AUTOENCODER,),
}
