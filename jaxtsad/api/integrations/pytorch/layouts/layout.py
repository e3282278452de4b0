"""What the importer must know of a released network."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jaxtsad.api.integrations.pytorch.weights import Weights
from jaxtsad.methods.record import Config, Params


class Layout(NamedTuple):
    """One file of a release.

    Attributes:
        name: the network and its usual file, for messages.
        marks: the starts of keys that only this network has.
        sizes: `(weights, config) -> settings by dotted key`. `config` is the preset with the overrides.
        channels: `(weights, config, the input's channels) -> (key, the channels that it is for)`.
        params: `(weights, config, channels) ->` its top-level entries of the method's parameters.
    """

    name: str
    marks: tuple[str, ...]
    sizes: Callable[[Weights, Config], dict[str, Any]]
    channels: Callable[[Weights, Config, int], tuple[str, int]]
    params: Callable[[Weights, Config, int], Params]


def channels_along(key: str, axis: int) -> Callable[[Weights, Config, int], tuple[str, int]]:
    return lambda weights, config, channels: (key, weights.size(key, axis))
