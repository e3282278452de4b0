"""One PyTorch state dict, from which layers are taken in our layout. Every error names its key."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxtsad.api.integrations.pytorch.torch_files import StoredTensor
from jaxtsad.errors import InputError
from jaxtsad.methods.record import Params


def _as_array(value: Any) -> np.ndarray:
    if isinstance(value, StoredTensor):
        return value.to_array()
    if hasattr(value, "detach"):  # A tensor of PyTorch's, on any device and of any precision.
        value = value.detach().cpu()
        return (value.float() if value.is_floating_point() else value).numpy()
    return np.asarray(value)


def side_by_side(layers: Sequence[Params]) -> Params:
    """One dense layer with the outputs of all `layers`."""
    return {name: np.concatenate([layer[name] for layer in layers], -1) for name in layers[0]}


class Weights:
    """Hands out each array after checking it, and remembers which were never asked for."""

    def __init__(self, entries: Mapping[str, Any], source: str) -> None:
        self.entries, self.source = entries, source
        self._left = {key for key in entries if not key.endswith(".pe")}  # Position tables are computed.
        self.measured: dict[str, None] = {}  # The keys that gave a size, in order.

    def error(self, key: str, fault: str) -> InputError:
        return InputError(f"{self.source}: {key} {fault}")

    def _read(self, key: str) -> np.ndarray:
        if key not in self.entries:
            raise self.error(key, "is missing")
        try:
            array = _as_array(self.entries[key])
        except Exception as error:  # Archives, decompressors and NumPy each have their own.
            raise self.error(key, f"is damaged: {error}") from error
        if not jnp.issubdtype(array.dtype, jnp.floating):
            raise self.error(key, "is not an array of floating-point numbers")
        with np.errstate(over="ignore"):
            array = array.astype(np.float32)
        if not np.isfinite(array).all():
            raise self.error(key, "holds a value that is not finite")
        return array

    def size(self, key: str, axis: int, parts: int = 1, of: str = "parts") -> int:
        """The length of an axis, or of each of its `parts`, as a size of the network."""
        shape = self._read(key).shape
        if axis >= len(shape) or not shape[axis]:
            raise self.error(key, f"has the shape {shape}, which is not that of its layer")
        if parts < 1 or shape[axis] % parts:
            raise self.error(key, f"has the shape {shape}, which does not divide among {parts} {of}")
        self.measured[key] = None
        return shape[axis] // parts

    def count(self, name: str) -> int:
        """How many numbered layers lie under `name`; at least one, so that its keys are missed."""
        return next(n for n in itertools.count(1) if not any(f"{name}.{n}." in key for key in self.entries))

    def take(self, key: str, *shape: int) -> np.ndarray:
        array = self._read(key)
        if array.shape != shape:
            raise self.error(
                key,
                f"has the shape {array.shape}, and the network needs {shape}. Its sizes are those of the "
                f"overrides, the preset and {', '.join(self.measured)}",
            )
        self._left.discard(key)
        return array

    def skip(self, *names: str) -> None:
        """Passes over layers that are saved and have no effect."""
        self._left -= {f"{name}.{part}" for name in names for part in ("weight", "bias")}

    def check_all_taken(self) -> None:
        if self._left:
            raise self.error(min(self._left), "is no part of this network")

    def dense(self, name: str, inputs: int, outputs: int, taps: int = 0) -> Params:
        """A dense layer, or a convolution of width 1 along `taps` axes."""
        weight = self.take(f"{name}.weight", outputs, inputs, *[1] * taps)
        return {"kernel": weight.reshape(outputs, inputs).T, "bias": self.take(f"{name}.bias", outputs)}

    def joined(self, owner: str, names: Sequence[str], inputs: int, outputs: int) -> Params:
        """Several dense layers of one shape as one."""
        return side_by_side([self.dense(f"{owner}.{name}", inputs, outputs) for name in names])

    def norm(self, name: str, width: int) -> Params:
        return {"scale": self.take(f"{name}.weight", width), "bias": self.take(f"{name}.bias", width)}

    def feed_forward(self, up: str, down: str, widths: tuple[int, int, int], taps: int = 0) -> Params:
        return {"up": self.dense(up, *widths[:2], taps), "down": self.dense(down, *widths[1:], taps)}

    def stock_attention(self, name: str, width: int) -> Params:
        """PyTorch's `MultiheadAttention`."""
        kernel = self.take(f"{name}.in_proj_weight", 3 * width, width).T
        qkv = {"kernel": kernel, "bias": self.take(f"{name}.in_proj_bias", 3 * width)}
        return {"qkv": qkv, "out": self.dense(f"{name}.out_proj", width, width)}

    def stock_layer(self, name: str, width: int, hidden: int, last_norm: str = "norm2") -> Params:
        """PyTorch's `TransformerEncoderLayer`, or those parts of its decoder layer."""
        return {
            "attention": self.stock_attention(f"{name}.self_attn", width),
            "attention_norm": self.norm(f"{name}.norm1", width),
            "mlp": self.feed_forward(f"{name}.linear1", f"{name}.linear2", (width, hidden, width)),
            "mlp_norm": self.norm(f"{name}.{last_norm}", width),
        }
