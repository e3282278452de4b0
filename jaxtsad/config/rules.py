"""What a config value may be."""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

from jaxtsad.errors import InputError


class Rule(NamedTuple):
    """A test of one value, or of each item of a tuple, and the words for what passes."""

    allows: Callable[[Any], bool]
    wanted: str


def at_least(low: float) -> Rule:
    return Rule(lambda value: value >= low, f"at least {low}")


def above(low: float) -> Rule:
    return Rule(lambda value: value > low, f"above {low}")


def between(low: float, high: float) -> Rule:
    return Rule(lambda value: low <= value <= high, f"from {low} to {high}")


def one_of(*choices: str) -> Rule:
    return Rule(lambda value: value in choices, f"one of {', '.join(choices)}")


OPEN_FRACTION = Rule(lambda value: 0 < value < 1, "above 0 and below 1")
DROPOUT_RATE = Rule(lambda value: 0 <= value < 1, "at least 0 and below 1")


def check_at_most(config: Any, key: str, limit_key: str) -> None:
    """Raises `InputError` if one dotted key's value is above another's."""
    value, limit = operator.attrgetter(key, limit_key)(config)
    if value > limit:
        raise InputError(f"{key} ({value}) must be at most {limit_key} ({limit})")


def check_heads(model: Any) -> None:
    if model.width % model.heads:
        raise InputError(f"model.width ({model.width}) must be a multiple of model.heads ({model.heads})")
