"""An imported detector's network on the recorded inputs. The authors count steps from 0, and we from 1."""

import jax

from jaxtsad.config.editing import frozen
from jaxtsad.methods.d3r import method as d3r
from jaxtsad.methods.ddmt import method as ddmt
from jaxtsad.methods.deanomaly import method as deanomaly
from jaxtsad.methods.diffusion_ae import method as diffusion_ae
from jaxtsad.methods.imdiffusion import method as imdiffusion
from tests.api.integrations.pytorch.recorded import recorded


def run_d3r(config, params, values, calendar, noise, step):
    results = d3r.network(config).apply({"params": params}, values, calendar, noise, config.score.noise_step)
    return dict(zip(("stable", "trend", "reconstruction"), results, strict=False))


def run_imdiffusion(config, params, noisy, step, policy):
    shifts, sides = imdiffusion.condition(config, params, step + 1, noisy.shape[1])
    # The release's policy 0 hides the odd bands, as our policy 1 does.
    return {"noise": imdiffusion.predict(config, params, noisy[..., None], shifts[1 - policy], sides)}


def run_ddmt(config, params, noisy, step):
    embedding = ddmt.embed(config, params, step[None] + 1, noisy.shape[1])
    return {
        "noise": ddmt.predict(config, params, noisy, embedding, 0, ddmt.attention_mask(config, params, noisy))
    }


def run_denoiser(config, params, noisy, mask, step):
    network = deanomaly.denoiser(config, noisy.shape[1])
    first, second = network.apply({"params": params["addiff"]}, noisy, mask, step + 1, method="predict")
    return {"first": first, "second": second}


def run_reviser(config, params, structure, gumbel):
    return {
        "revised_alone": deanomaly.reviser(config).apply({"params": params["retsdec"]}, structure, gumbel)
    }


def run_unet(config, params, noisy, step):
    return {"noise": diffusion_ae.predict(config, params, noisy, step + 1)}


def run_autoencoder(config, params, values):
    return {"reconstruction": diffusion_ae.reconstruct(config, params, values)}


RUN = {
    "d3r": run_d3r,
    "imdiffusion": run_imdiffusion,
    "ddmt": run_ddmt,
    "deanomaly_denoiser": run_denoiser,
    "deanomaly_trend_seasonal": run_reviser,
    "diffusion_ae_unet": run_unet,
    "diffusion_ae_autoencoder": run_autoencoder,
}


def outputs(name, detector):
    config = frozen(detector.config)
    run = jax.vmap(lambda params, inputs: RUN[name](config, params, **inputs), (None, 0))
    return jax.jit(run)(detector.params, recorded(name, "inputs"))
