"""Reading rules from TOML or a mapping, and checking them against a model's channels."""

import fnmatch
import json
import math
import numbers
import os
import pathlib
import re
import tomllib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxtsad.data.periods import Period, parse_period
from jaxtsad.errors import InputError, unknown
from jaxtsad.io.formats.decoding import text_encoding
from jaxtsad.io.names import find, listing

_QUIET = "quiet"
_SIGNS = {"both": 0, "up": 1, "down": -1}
_WANTED = {
    "direction": '"up", "down" or "both"',
    "least_change": 'a number of at least 0, or a percentage such as "5%"',
    "least_rows": "a whole number of at least 1",
    "mute": "true or false",
    "above": "a number",
    "below": "a number",
}
_PERCENTAGE = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*%\s*")


class Quiet(NamedTuple):
    """A period in which the (channels,) that are marked raise no event."""

    period: Period
    channels: np.ndarray


class OperatorRules(NamedTuple):
    """Each array has an entry for each channel.

    Attributes:
        sign: 1 if only rises count, -1 if only drops do, and otherwise 0.
        least_change, least_share: the distance from the expected value below which a cell counts for nothing:
            in the channel's units, and as a share of that value.
        least_rows: the fewest rows that an event must span.
        above, below: limits, beyond which a cell always alarms.
    """

    sign: np.ndarray
    least_change: np.ndarray
    least_share: np.ndarray
    least_rows: np.ndarray
    mute: np.ndarray
    above: np.ndarray
    below: np.ndarray
    quiet: list[Quiet]

    def quiet_cells(self, times: np.ndarray, utc_offsets: np.ndarray | None) -> np.ndarray:
        """(rows, channels) which cells of a `Series` with these times lie in a quiet period."""
        cells = np.zeros((len(times), len(self.mute)), bool)
        for period, channels in self.quiet:
            cells[period.holds_times(times, utc_offsets)] |= channels
        return cells


def rules_as_text(source: Any) -> str:
    """A mapping, or the TOML file at a path, as the JSON that a model keeps. No rules give an empty text."""
    if isinstance(source, str | os.PathLike):
        source = _read_toml(source)
    if not isinstance(source, Mapping | None):
        raise InputError(f"rules must be a mapping by channel, or a TOML file's path, not {source!r}")
    return json.dumps(_plain(source)) if source else ""


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, np.number | np.bool_):
        return value.item()
    return value if isinstance(value, str | int | float | None) else str(value)


def _read_toml(path: str | os.PathLike[str]) -> dict[str, Any]:
    try:
        content = pathlib.Path(path).expanduser().read_bytes()
        return tomllib.loads(content.decode(text_encoding(os.fspath(path), content, None), "replace"))
    except OSError as error:
        raise InputError(f"cannot read the rules in {path}: {error.strerror}") from error
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Put words, and names with spaces or *, in double quotes"
        ) from error


def parse_rules(text: str, columns: Sequence[str]) -> OperatorRules | None:
    """The rules in `rules_as_text`'s text. Raises `InputError` for the first fault, and names it.

    Patterns apply in their order. A channel's own table then overrides them, key by key.
    """
    if not text:
        return None
    given = json.loads(text)
    periods = []
    if isinstance(quiet := given.get(_QUIET), list) or (
        isinstance(quiet, dict) and {"start", "end"} & set(quiet)
    ):
        periods = [_quiet(each, columns) for each in (quiet if isinstance(quiet, list) else [quiet])]
        del given[_QUIET]
    settings: list[dict[str, Any]] = [{} for _ in columns]
    for name, table in sorted(_tables(given), key=lambda pair: find([pair[0]], columns) != [None]):
        channels, checked = _channels(name, columns), {key: _value(name, key, table[key]) for key in table}
        for channel in channels:
            settings[channel] |= checked
    rules = _as_arrays(settings, periods)
    if crossed := [name for name, wrong in zip(columns, rules.below > rules.above, strict=True) if wrong]:
        raise InputError(
            f"the rule for {listing(crossed)} has `below` over `above`, so all would alarm: swap them"
        )
    return rules


def no_rules(channels: int) -> OperatorRules:
    return _as_arrays([{}] * channels, [])


def _as_arrays(settings: Sequence[Mapping[str, Any]], periods: list[Quiet]) -> OperatorRules:
    def field(key: str, default: Any) -> np.ndarray:
        return np.array([own.get(key, default) for own in settings])

    above, below = field("above", np.inf), field("below", -np.inf)
    least_change, least_share = field("least_change", (0.0, 0.0)).T
    sign, least_rows, mute = field("direction", 0), field("least_rows", 1), field("mute", False)
    return OperatorRules(sign, least_change, least_share, least_rows, mute, above, below, periods)


def _tables(given: Mapping[str, Any], prefix: str = "") -> list[tuple[str, dict[str, Any]]]:
    """Each name and its keys. TOML nests a name such as cpu.user that is written without quotes."""
    tables = []
    for name, table in given.items():
        if not isinstance(table, dict):
            raise InputError(
                f"the rules give {name!r} the value {table!r}: write a table for each channel, such as "
                '[sales] with direction = "down" under it'
            )
        nested = {
            key: value for key, value in table.items() if isinstance(value, dict) and key not in _WANTED
        }
        if (own := {key: value for key, value in table.items() if key not in nested}) or not nested:
            tables.append((prefix + name, own))
        tables += _tables(nested, f"{prefix}{name}.")
    return tables


def _channels(name: str, columns: Sequence[str]) -> list[int]:
    """The channel of this name, or else those that it matches as a pattern."""
    if (at := find([name], columns)[0]) is not None:
        return [at]
    if matched := [
        at for at, column in enumerate(columns) if fnmatch.fnmatchcase(column.lower(), name.lower())
    ]:
        return matched
    raise InputError(f"the rules name an {unknown('channel', name, columns)}")


def _is_finite(number: Any) -> bool:
    return abs(number) < math.inf  # `math.isfinite` fails on a huge whole number.


def _value(name: str, key: str, value: Any) -> Any:
    if key not in _WANTED:
        raise InputError(f"the rule for {name!r} has an {unknown('key', key, _WANTED)}")
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool) and _is_finite(value)
    if key == "direction" and isinstance(value, str) and value.lower() in _SIGNS:
        return _SIGNS[value.lower()]
    if key == "least_change" and isinstance(value, str) and (percent := _PERCENTAGE.fullmatch(value)):
        return 0.0, float(percent[1]) / 100
    if key == "least_change" and is_number and value >= 0:
        return float(value), 0.0
    if key == "least_rows" and is_number and 1 <= value < 2**31 and value % 1 == 0:
        return int(value)
    if key in ("above", "below") and is_number:
        return float(value)
    if key == "mute" and isinstance(value, bool):
        return value
    raise InputError(f"the rule for {name!r}: {key} must be {_WANTED[key]}, not {value!r}")


def _quiet(given: Any, columns: Sequence[str]) -> Quiet:
    keys = ("start", "end", "channels")
    for key in given if isinstance(given, dict) else ():
        if key not in keys:
            raise InputError(f"a quiet period has an {unknown('key', key, keys)}")
    if not isinstance(given, dict) or not {"start", "end"} <= set(given):
        raise InputError(f"a quiet period needs a start and an end, and got {given!r}")
    period = parse_period(given["start"], given["end"])
    if not period.is_dated:
        raise InputError(
            f"the quiet period from {given['start']} to {given['end']} needs times, not row numbers"
        )
    names, channels = given.get("channels", "*"), np.zeros(len(columns), bool)
    for name in names if isinstance(names, list) else [names]:
        channels[_channels(str(name), columns)] = True
    if not channels.any():
        raise InputError(
            f"the quiet period from {given['start']} names no channel: leave out `channels` for all"
        )
    return Quiet(period, channels)
