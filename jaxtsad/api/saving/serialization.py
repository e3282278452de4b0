"""Named tuples to plain dicts and back, so that a record can gain a field without a new format.

A field that was not saved gets its default. Reading follows the annotations of the class that is asked
for, and never a name found in the file.
"""

import functools
import math
import types
import typing
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

_hints: Callable[[Any], dict[str, Any]] = functools.cache(typing.get_type_hints)


def _is_record(kind: Any) -> bool:
    return isinstance(kind, type) and hasattr(kind, "_fields")


def as_plain(value: Any) -> Any:
    """`value` with dicts for its named tuples, and lists for other tuples."""
    if _is_record(type(value)):
        value = value._asdict()
    if isinstance(value, Mapping):
        return {key: as_plain(item) for key, item in value.items()}
    return [as_plain(item) for item in value] if isinstance(value, list | tuple) else value


def as_json(value: Any, hint: Any = None) -> Any:
    """As `as_plain`, with arrays as JSON too: a bare list where that and the annotation say it all."""
    if _is_record(type(value)):
        return {name: as_json(item, _hints(type(value))[name]) for name, item in value._asdict().items()}
    if isinstance(value, Mapping):
        return {key: as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    if not isinstance(value, np.ndarray | np.generic | float):
        return value
    array = np.asarray(value)
    finite = array.dtype.kind != "f" or np.isfinite(array).all()
    annotated = hint is np.ndarray and array.size and array.dtype in (np.float64, np.int64, np.bool_)
    if finite and (annotated or not isinstance(value, np.ndarray)):
        return array.tolist()
    items = array.ravel().tolist()
    if not finite:  # JSON has no such numbers.
        items = [item if math.isfinite(item) else str(item) for item in items]
    return {"$values": items, "shape": list(array.shape), "dtype": array.dtype.str}


def rebuild(hint: Any, value: Any) -> Any:
    """The value of type `hint` that `as_plain` or `as_json` took apart."""
    origin, inner = typing.get_origin(hint) or hint, typing.get_args(hint)
    if value is None:
        return None
    if isinstance(value, dict) and "$values" in value:
        return np.array(value["$values"], value["dtype"]).reshape(value["shape"])[()]
    if origin in (typing.Union, types.UnionType):
        choices = [choice for choice in inner if choice is not type(None)]
        return rebuild(choices[0] if len(choices) == 1 else Any, value)
    if _is_record(origin):
        # Format 1 kept rows as lists of their fields.
        named = value if isinstance(value, dict) else dict(zip(origin._fields, value, strict=False))
        return origin(
            **{name: rebuild(kind, named[name]) for name, kind in _hints(origin).items() if name in named}
        )
    if origin is np.ndarray:
        return np.asarray(value)
    if isinstance(value, dict):
        return {key: rebuild(inner[1] if inner else Any, item) for key, item in value.items()}
    if isinstance(value, list):
        kinds = inner if origin is tuple and inner and ... not in inner else [(*inner, Any)[0]] * len(value)
        items = [rebuild(kind, item) for kind, item in zip(kinds, value, strict=True)]
        return tuple(items) if origin is tuple else items
    return value
