"""What a config value may be."""

from collections.abc import Callable
from typing import Any, NamedTuple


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
