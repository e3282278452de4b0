"""Nested dicts and lists of arrays, as a JSON outline plus numbered arrays."""

import hashlib
import json
import math
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxtsad.errors import InputError


def pack(tree: Any) -> tuple[Any, dict[str, np.ndarray]]:
    """The outline of `tree`, and its arrays by the names that the outline gives them."""
    arrays: dict[str, np.ndarray] = {}

    def outline(node: Any) -> Any:
        if isinstance(node, Mapping):
            return {key: outline(node[key]) for key in sorted(node)}
        if isinstance(node, list | tuple):
            return [outline(item) for item in node]
        if not isinstance(node, np.ndarray | np.generic | jax.Array):
            return node
        array, name = np.asarray(node), str(len(arrays))
        if array.size:  # Orbax stores no empty array.
            arrays[name] = array
        return {"$array": name, "shape": list(array.shape), "dtype": array.dtype.name}

    return outline(tree), arrays


def unpack(outline: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    """The tree that `pack` took apart, with lists for its tuples."""
    if isinstance(outline, list):
        return [unpack(item, arrays) for item in outline]
    if not isinstance(outline, dict):
        return outline
    if "$array" not in outline:
        return {key: unpack(value, arrays) for key, value in outline.items()}
    items: Any = arrays[outline["$array"]] if all(outline["shape"]) else []
    return np.asarray(items, outline["dtype"]).reshape(outline["shape"])


def join_arrays(arrays: Mapping[str, np.ndarray]) -> np.ndarray:
    """The bytes of `pack`'s arrays, end to end. Orbax's cost is mostly per array."""
    return np.concatenate([array.ravel().view(np.uint8) for array in arrays.values()])


def split_arrays(outline: Any, joined: np.ndarray) -> dict[str, np.ndarray]:
    """Undoes `join_arrays`, but for the shapes, which `unpack` restores."""
    arrays, end = {}, 0
    for node in jax.tree.leaves(outline, lambda node: isinstance(node, dict) and "$array" in node):
        if isinstance(node, dict) and all(node["shape"]):
            start, end = end, end + math.prod(node["shape"]) * np.dtype(node["dtype"]).itemsize
            arrays[node["$array"]] = joined[start:end].copy().view(node["dtype"])
    return arrays


def checksum(tree: Any) -> str:
    """A digest of the tree's structure and values."""
    outline, arrays = pack(tree)
    digest = hashlib.sha256(json.dumps(outline).encode())
    for array in arrays.values():
        digest.update(array.ravel().view(np.uint8).data)
    return digest.hexdigest()


def check_version(header: Mapping[str, Any], newest: int, what: str) -> None:
    if header["format_version"] > newest:
        raise InputError(
            f"{what} has format version {header['format_version']}, and this jaxtsad reads up to {newest}: "
            "upgrade jaxtsad"
        )
