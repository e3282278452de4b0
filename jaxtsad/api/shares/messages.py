"""Sending trees of arrays from host to host."""

import json
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxtsad.runtime.all_to_all import deal_bytes
from jaxtsad.storage.packing import join_arrays, pack, split_arrays, unpack


def deal(trees: Sequence[Any]) -> list[Any]:
    """Sends a tree of arrays and JSON values to each host, and returns the one that each sent here."""
    host = jax.process_index()
    got = deal_bytes([b"" if number == host else _encode(tree) for number, tree in enumerate(trees)])
    return [trees[host] if number == host else _decode(message) for number, message in enumerate(got)]


def tell_all(tree: Any) -> list[Any]:
    """Every host's tree."""
    return deal([tree] * jax.process_count())


def _encode(tree: Any) -> bytes:
    outline, arrays = pack(tree)
    return json.dumps(outline).encode() + b"\n" + (join_arrays(arrays).tobytes() if arrays else b"")


def _decode(message: bytes) -> Any:
    text, _, joined = message.partition(b"\n")
    outline = json.loads(text)
    return unpack(outline, split_arrays(outline, np.frombuffer(joined, np.uint8)))
