"""Diffusion and DiffusionAE in PyTorch."""

from typing import Any

import jax
import numpy as np
import torch
from torch import nn
from torch.nn import functional

from benchmarks.speed.twins import sampling
from benchmarks.speed.twins.blocks import (
    Compiler,
    EncoderLayer,
    FeedForward,
    Linear,
    Scorer,
    SelfAttention,
    constant,
    layer_norm,
    plain,
    tensor,
)
from jaxtsad.diffusion.settings import chain_of
from jaxtsad.methods.diffusion_ae import method
from jaxtsad.methods.diffusion_ae.autoencoder import summed_position_code
from jaxtsad.methods.diffusion_ae.normalisation import EPSILON
from jaxtsad.methods.diffusion_ae.unet import block_widths


class Convolution(nn.Module):
    """From our (3, 3, inputs, outputs) filter, or our (inputs, outputs) matrix as a 1x1 filter."""

    def __init__(self, params: Any) -> None:
        super().__init__()
        kernel = tensor(params["kernel"])
        kernel = kernel if kernel.ndim == 4 else kernel[None, None]
        self.weight = nn.Parameter(kernel.permute(3, 2, 0, 1).contiguous())
        self.bias = nn.Parameter(tensor(params["bias"])) if "bias" in params else None
        self.channels_last = False

    def filter(self) -> torch.Tensor:
        return self.weight

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        y = functional.conv2d(x, self.filter(), self.bias, padding=self.weight.shape[-1] // 2)
        # The output follows the filter's layout, except from one input channel, where the layouts coincide.
        return y.contiguous(memory_format=torch.channels_last) if self.channels_last else y


class StandardisedConvolution(Convolution):
    """It standardises its filter at every call, unless one is `held`."""

    def __init__(self, params: Any) -> None:
        super().__init__(params)
        self.held: torch.Tensor | None = None

    def filter(self) -> torch.Tensor:
        if self.held is not None:
            return self.held
        weight = self.weight.permute(0, 2, 3, 1) if self.channels_last else self.weight
        standardised = functional.layer_norm(weight, weight.shape[1:], eps=EPSILON)
        return standardised.permute(0, 3, 1, 2) if self.channels_last else standardised


def image_norm(params: Any) -> nn.GroupNorm:
    norm = nn.GroupNorm(1, len(params["scale"]), EPSILON)
    norm.weight, norm.bias = nn.Parameter(tensor(params["scale"])), nn.Parameter(tensor(params["bias"]))
    return norm


class ResNetBlock(nn.Module):
    def __init__(self, params: Any) -> None:
        super().__init__()
        self.first, self.second = (StandardisedConvolution(params[name]) for name in ("first", "second"))
        self.first_norm, self.second_norm = (
            image_norm(params["first_norm"]),
            image_norm(params["second_norm"]),
        )
        self.skip = Convolution(params["skip"]) if "skip" in params else nn.Identity()

    def forward(self, x: torch.Tensor, modulation: torch.Tensor) -> torch.Tensor:
        scale, shift = modulation[..., None, None].chunk(2, 1)
        y = functional.silu(torch.addcmul(shift, self.first_norm(self.first(x)), 1 + scale))
        return functional.silu(self.second_norm(self.second(y))) + self.skip(x)


class Attention(nn.Module):
    def __init__(self, params: Any) -> None:
        super().__init__()
        _, self.heads, self.depth, features = params["qkv"].shape
        self.qkv = Convolution({"kernel": params["qkv"].reshape(-1, features).T})
        self.out = Convolution({"kernel": params["out"].reshape(-1, features), "bias": params["bias"]})
        self.norm = image_norm(params["norm"])
        self.out_norm = image_norm(params["out_norm"]) if "out_norm" in params else None

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        q, k, v = self.qkv(self.norm(x)).reshape(len(x), 3, self.heads, self.depth, -1).unbind(1)
        if self.out_norm is None:
            mixed = functional.scaled_dot_product_attention(*(part.mT.contiguous() for part in (q, k, v))).mT
        else:
            mixed = (v @ k.softmax(-1).mT * self.depth**-0.5) @ q.softmax(-2)
        y = self.out(mixed.reshape(len(x), -1, *x.shape[2:]))
        return x + (y if self.out_norm is None else self.out_norm(y))


class FoldedAttention(Attention):
    """As ours: the pixels are mixed as they are, and the value and output projections come afterwards."""

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        query, key, value = self.qkv.weight.reshape(3, self.heads, self.depth, -1)
        out = self.out.weight.reshape(-1, self.heads, self.depth).transpose(0, 1)
        pixels, value_out, scale = self.norm(x).flatten(2), out @ value, self.depth**-0.5
        if self.out_norm is None:
            queries = (key.mT @ query * scale) @ pixels[:, None]
            mixed = (value_out @ pixels[:, None] @ (pixels.mT[:, None] @ queries).softmax(-2)).sum(1)
        else:
            means = (key.flatten(0, 1).expand(len(x), -1, -1) @ pixels).softmax(-1) @ pixels.mT
            context = (value_out * scale) @ means.unflatten(1, (self.heads, -1)).mT
            weights = (
                (query.flatten(0, 1).expand(len(x), -1, -1) @ pixels)
                .unflatten(1, (self.heads, -1))
                .softmax(-2)
            )
            mixed = context.transpose(1, 2).flatten(2) @ weights.flatten(1, 2)
        y = (mixed + self.out.bias[:, None]).view_as(x)
        return x + (y if self.out_norm is None else self.out_norm(y))


class UNet(nn.Module):
    def __init__(self, model: Any, params: Any, channels: int, tuned: bool) -> None:
        super().__init__()
        self.levels, self.blocks = len(model.multipliers), model.blocks
        self.splits = [2 * width for width in block_widths(model, channels)]
        self.steps = nn.ModuleDict({name: Linear(layer) for name, layer in params["steps"].items()})
        kinds = {"block": ResNetBlock, "attention": FoldedAttention if tuned else Attention}
        self.layers = nn.ModuleDict(
            {
                name: next((kind for word, kind in kinds.items() if word in name), Convolution)(layer)
                for name, layer in params["unet"].items()
            }
        )

    def encode(self, steps: torch.Tensor) -> torch.Tensor:
        """Each step's scales and shifts."""
        code = sampling.step_code(steps, self.steps["first"].weight.shape[1])
        hidden = self.steps["second"](functional.gelu(self.steps["first"](code)))
        return self.steps["out"](functional.silu(hidden))

    def forward(self, noisy: torch.Tensor, of_steps: torch.Tensor) -> torch.Tensor:
        layers, modulations = self.layers, list(enumerate(of_steps.split(self.splits, -1)))

        def block(x: torch.Tensor) -> torch.Tensor:
            number, modulation = modulations.pop(0)
            return layers[f"block_{number}"](x, modulation)

        x = layers["embed"](noisy[:, None])
        skips = [x]
        for level in range(self.levels):
            for _ in range(self.blocks):
                x = block(x)
                skips.append(x)
            x = skips[-1] = layers[f"down_{level}_attention"](x)
            if level < self.levels - 1:
                x = functional.pad(x, (0, x.shape[3] % 2, 0, x.shape[2] % 2))
                x = x.unflatten(3, (-1, 2)).unflatten(2, (-1, 2)).permute(0, 3, 5, 1, 2, 4).flatten(1, 3)
            x = layers[f"down_{level}"](x)
        x = layers["middle_attention"](block(x))
        for _ in range(self.blocks - 1):
            x = block(x)
        for level in reversed(range(self.levels)):
            for _ in range(self.blocks):
                x = block(torch.cat([x, skips.pop()], 1))
            x = layers[f"up_{level}_attention"](x)
            if level:
                x = functional.interpolate(x, scale_factor=2.0)[
                    ..., : skips[-1].shape[2], : skips[-1].shape[3]
                ]
            x = layers[f"up_{level}"](x)
        return layers["out"](block(torch.cat([x, skips.pop()], 1)))[:, 0]


class Autoencoder(nn.Module):
    def __init__(self, sizes: Any, params: Any, window: int, channels: int) -> None:
        super().__init__()
        heads, self.sigmoid, self.dropout = sizes.heads or channels, sizes.sigmoid, nn.Dropout(sizes.dropout)
        self.embed, self.out = Linear(params["embed"]), Linear(params["out"])
        self.positions = tensor(summed_position_code(window, len(self.embed.weight)))
        self.encoder = EncoderLayer(params["encoder"], heads, sizes.dropout, functional.relu)
        self.attention = SelfAttention(params["attention"], heads)
        self.recall = nn.Sequential(Linear(params["summary_value"]), Linear(params["summary_out"]))
        self.mlp = FeedForward(params["mlp"], sizes.dropout, functional.relu)
        self.norms = nn.ModuleList(
            layer_norm(params[f"{name}_norm"]) for name in ("attention", "summary", "mlp")
        )

    def forward(self, values: torch.Tensor) -> torch.Tensor:
        x = self.embed(values) * len(self.embed.weight) ** 0.5
        summary = self.encoder(self.dropout(x + self.positions)).mean(1, keepdim=True)
        x = self.norms[0](x + self.dropout(self.attention(x)))
        x = self.norms[1](x + self.dropout(self.recall(summary).expand_as(x)))
        output = self.out(self.norms[2](x + self.dropout(self.mlp(x))))
        return output.sigmoid() if self.sigmoid else output


class Twin(nn.Module):
    """DiffusionAE if the parameters hold an autoencoder, and Diffusion if not."""

    def __init__(self, config: Any, params: Any, channels: int, tuned: bool) -> None:
        super().__init__()
        self.model, self.chain, self.joint = plain(config.model), chain_of(config), "autoencoder" in params
        self.network = UNet(config.model, params, channels, tuned)
        self.tuned, self.training_settings = tuned, plain(config.train)
        self.alpha_bars = tensor(self.chain.schedule.alpha_bars)
        self.autoencoder = (
            Autoencoder(config.model.autoencoder, params["autoencoder"], config.window, channels)
            if self.joint
            else nn.Identity()
        )

    def use_channels_last(self) -> None:
        self.to(memory_format=torch.channels_last)
        for module in self.modules():
            if isinstance(module, Convolution):
                module.channels_last = True

    def scorer(self, compiler: Compiler) -> Scorer:
        """Tuned, it standardises the filters once, so the twin must not train afterwards."""
        conditions = torch.from_numpy(self.chain.steps)[:, None]
        if self.tuned:
            conditions = self.network.encode(conditions)
            for module in self.modules():
                if isinstance(module, StandardisedConvolution):
                    module.held = constant(module.filter())

        def denoise(noisy: torch.Tensor, condition: torch.Tensor) -> torch.Tensor:
            return self.network(noisy, condition if self.tuned else self.network.encode(condition))

        reconstruct = compiler(self.autoencoder.forward) if self.joint else self.autoencoder
        sample = sampling.sampler(self.chain, denoise, compiler, self.model.predicts)
        return lambda values, calendar: values - sample(reconstruct(values), conditions).final

    def loss(self, values: torch.Tensor, calendar: torch.Tensor) -> torch.Tensor:
        train, clean = self.training_settings, self.autoencoder(values)
        steps, noise = torch.randint(1, train.noise_step + 1, (len(values),)), torch.randn_like(values)
        prediction = self.network(
            sampling.add_noise(self.alpha_bars, clean, noise, steps), self.network.encode(steps)
        )
        denoising = functional.mse_loss(prediction, noise if self.model.predicts == "noise" else clean)
        return (
            functional.mse_loss(clean, values) + train.diffusion_weight * denoising
            if self.joint
            else denoising
        )


def outputs(config: Any, params: Any, channels: int, tuned: bool) -> tuple[np.ndarray, np.ndarray]:
    """Both U-Nets' outputs, from the autoencoders' outputs where there are any."""
    values, step = np.random.default_rng(0).random((config.window, channels), np.float32), 7
    twin = Twin(config, params, channels, tuned).eval()

    def ours(params: Any) -> jax.Array:
        clean = method.reconstruct(config, params, values) if twin.joint else values
        return method.predict(config, params, clean, step)

    with torch.inference_mode():
        theirs = twin.network(
            twin.autoencoder(tensor(values)[None]), twin.network.encode(torch.tensor([step]))
        )
    return np.asarray(jax.jit(ours)(params)), theirs[0].numpy()
