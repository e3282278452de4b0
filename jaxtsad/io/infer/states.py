"""Channels of words such as OPEN and CLOSED, and the numbers that stand for them.

Each input numbers its own words. A model keeps the numbers of the words that it was trained on, and
`with_states` renumbers any later input to agree with it.
"""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from jaxtsad.data.series import Series, States
from jaxtsad.errors import InputError, logger
from jaxtsad.io.infer.cells import SWITCHES, plain
from jaxtsad.io.infer.status_words import folded, is_status, is_switch
from jaxtsad.io.names import listing, quoted

_UNSEEN_DISTANCE = 4  # Times the range of the known states.


def number_states(words: Iterable[str]) -> dict[str, float]:
    """A number for each word, in any letter case: 0 and 1 for off and on, then by the alphabet."""
    spellings: dict[str, str] = {}
    for word in words:
        spellings.setdefault(folded(word), word)
    codes = {word: SWITCHES[plain(word)] for word in spellings.values() if is_switch(word)}
    others = [word for _, word in sorted(spellings.items()) if word not in codes]
    return codes | {word: float(code) for code, word in enumerate(others, 2 if codes else 0)}


def state_code(word: str, known: Mapping[str, float]) -> float:
    """The number of `word` among the `known` states; one far from them all if it is new."""
    if is_switch(word) and all(map(is_switch, known)):
        return SWITCHES[plain(word)]
    codes = (code for other, code in known.items() if folded(other) == folded(word))
    return next(codes, _unseen_code(known))


def note_unseen(source: str, column: str, codes: Mapping[str, float], known: Mapping[str, float]) -> None:
    """Warns of the words among `codes` that are not `known`."""
    if unseen := [word for word, code in codes.items() if code == _unseen_code(known)]:
        logger.warning(
            "%s, column %s: %s did not occur in training, and counts as a move",
            source,
            quoted(column),
            listing(unseen),
        )


def learn_states(segments: Sequence[Series]) -> tuple[States, list[Series]]:
    """The states that occur in training segments of the same columns, and the segments in their numbers."""
    states = {}
    for at, column in enumerate(segments[0].columns):
        worded = [segment for segment in segments if column in segment.states]
        others = (segment.values[:, at] for segment in segments if column not in segment.states)
        words = [word for segment in worded for word in _occurring(segment, at)]
        if words and not any(np.isfinite(values).any() for values in others):
            states[column] = number_states(words)
    return states, [with_states(segment, states) for segment in segments]


def with_more_states(states: States, segments: Sequence[Series]) -> States:
    """A model's `states`, with a number for each new word in these segments. Known words keep theirs."""
    more = {column: dict(known) for column, known in states.items()}
    for segment in segments:
        for column in more.keys() & segment.states.keys():
            for word in _occurring(segment, segment.columns.index(column)):
                if state_code(word, known := more[column]) == _unseen_code(known):
                    known[word] = max(known.values()) + 1
    return more


def with_states(series: Series, states: States) -> Series:
    """`series`, whose columns are a model's, with each word under the number that the model has for it."""
    values, renumbered = series.values, dict(series.states)
    for at, column in enumerate(series.columns if series.states else ()):
        if column not in series.states:
            continue
        own, known = _occurring(series, at), states.get(column)
        if known is None:
            codes = {word: _in_numeric_channel(series.source, column, word, own) for word in own}
            del renumbered[column]
        else:
            renumbered[column] = {**known, **(codes := {word: state_code(word, known) for word in own})}
        if changed := {word: code for word, code in codes.items() if code != own[word]}:
            values = np.array(values) if values is series.values else values
            for word, code in changed.items():
                values[series.values[:, at] == own[word], at] = code
            if known is not None:
                note_unseen(series.source, column, changed, known)
    return dataclasses.replace(series, values=values, states=renumbered) if series.states else series


def _unseen_code(known: Mapping[str, float]) -> float:
    return (_UNSEEN_DISTANCE + 1) * max(1.0, *known.values())


def _occurring(series: Series, at: int) -> dict[str, float]:
    present = set(np.unique(series.values[:, at]).tolist())
    return {word: code for word, code in series.states[series.columns[at]].items() if code in present}


def _in_numeric_channel(source: str, column: str, word: str, words: Iterable[str]) -> float:
    if any(map(is_switch, words)):
        return state_code(word, SWITCHES)
    if is_status(word):
        return math.nan
    raise InputError(
        f"{source}, column {quoted(column)}: {quoted(word)} is not a number, and the model was trained on "
        "numbers: correct the column, or name the word with --missing if it means no reading"
    )
