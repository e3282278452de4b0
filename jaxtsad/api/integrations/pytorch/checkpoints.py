"""Finding the state dicts in what the caller gave, and which released network each one is."""

import os
from collections.abc import Mapping
from typing import Any

from jaxtsad.api.integrations.pytorch.layouts import LAYOUTS
from jaxtsad.api.integrations.pytorch.layouts.layout import Layout
from jaxtsad.api.integrations.pytorch.torch_files import read_torch_file
from jaxtsad.api.integrations.pytorch.weights import Weights
from jaxtsad.errors import InputError

_NETWORKS = tuple(dict.fromkeys(layout for layouts in LAYOUTS.values() for layout in layouts))
_ENTRY = "model_state_dict"  # Where DiffusionAE's files keep theirs.


def _open(checkpoint: Any, name: str) -> Weights:
    if isinstance(checkpoint, str | os.PathLike):
        checkpoint, name = read_torch_file(checkpoint), str(checkpoint)
    if isinstance(checkpoint, Mapping):
        checkpoint = checkpoint.get(_ENTRY, checkpoint)
    if not isinstance(checkpoint, Mapping) or not checkpoint:
        raise InputError(
            f"{name}: found no state dict. Give a file from torch.save, or a dict of arrays by key"
        )
    # DataParallel puts "module." before every key.
    return Weights({str(key).removeprefix("module."): value for key, value in checkpoint.items()}, name)


def open_checkpoints(given: Any) -> list[Weights]:
    """Of a path or a dict, or of a list or dict of them."""
    if isinstance(given, Mapping) and given and _ENTRY not in given:
        if all(isinstance(item, str | os.PathLike | Mapping) for item in given.values()):
            return [_open(item, f"weights[{key!r}]") for key, item in given.items()]
    elif isinstance(given, list | tuple) and given:
        return [_open(item, f"weights[{number}]") for number, item in enumerate(given)]
    return [_open(given, "weights")]


def _marking_key(weights: Weights, layout: Layout) -> str | None:
    return next((key for key in weights.entries if key.startswith(layout.marks)), None)


def infer_method(checkpoints: list[Weights]) -> str:
    """The method with the fewest networks that has all of these."""
    found = set()
    for weights in checkpoints:
        known = [layout for layout in _NETWORKS if _marking_key(weights, layout)]
        if not known:
            raise weights.error(
                next(iter(weights.entries)), "is a key of no released network: name the method"
            )
        found.add(known[0])
    methods = [method for method, layouts in LAYOUTS.items() if found <= set(layouts)]
    if not methods:
        raise InputError(f"no method has all of {' and '.join(sorted(layout.name for layout in found))}")
    return min(methods, key=lambda method: len(LAYOUTS[method]))


def match(checkpoints: list[Weights], wanted: tuple[Layout, ...], method: str) -> dict[Layout, Weights]:
    """Each wanted network's checkpoint, in whatever order they came."""
    needs = f"{method} needs {' and '.join(layout.name for layout in wanted)}"
    matched: dict[Layout, Weights] = {}
    unmarked = []
    for weights in checkpoints:
        marked = [(layout, key) for layout in (*wanted, *_NETWORKS) if (key := _marking_key(weights, layout))]
        if not marked:
            unmarked.append(weights)
            continue
        layout, key = marked[0]
        if layout not in wanted or layout in matched:
            raise weights.error(
                key, f"is a key of {layout.name}{', given twice' * (layout in matched)}: {needs}"
            )
        matched[layout] = weights
    # A checkpoint without its marks stands for what is left, so that its missing keys get named.
    for layout in wanted:
        if layout not in matched:
            if not unmarked:
                raise InputError(f"no checkpoint has the keys {layout.marks[0]}*: {needs}")
            matched[layout] = unmarked.pop(0)
    if unmarked:
        raise unmarked[0].error(next(iter(unmarked[0].entries)), f"is a key of no released network: {needs}")
    return matched
