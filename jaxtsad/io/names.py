"""Column names: tidying them, finding them, and what they tell."""

import functools
import re
import shlex
import unicodedata
from collections.abc import Sequence

_STAMP = re.compile(r"time ?stamp.*|date|date ?time.*|date and time|(unix|epoch)( ?time.*| m?s)?|datum")
_TIME = re.compile(
    r"(time|ts|elapsed( time)?|zeit|uhrzeit|temps|fecha|hora|tiempo|tijd|время|дата|时间|時間)"
    r"( (utc|local|index|step|[mun]?s|secs?|seconds|mins?|minutes|h|hours))?"
)
_COUNTER = re.compile(
    r"t( m?s)?|id|idx|n|no|nr|(time)?step|sample|tick|frame|cycle|seconds?|minutes?|day|year"
)
_INDEX = re.compile(r"|unnamed \d+( \d+)?|index|level 0|row( (id|no|number))?|record( (id|no|number))?")
_DATED = re.compile(r".*\b(time|date|timestamp|ts|epoch|at|stamp)\b.*|clock")
_LABEL = re.compile(
    r".*\b(labels?|lable)\b.*|(is ?)?(anomaly|anomalies|anomalous|attack|outlier|abnormal)"
    r"( (flag|type|class))?|normal attack|ground ?truth"
)
_MAYBE_LABEL = re.compile(r"class|target|gt|y true|(is ?)?(fault|failure)")
_CHANGEPOINT = re.compile(r"(is ?)?change ?points?")
_HINTS = {
    "stamp": _STAMP,
    "time": _TIME,
    "counter": _COUNTER,
    "index": _INDEX,
    "changepoint": _CHANGEPOINT,
    "label": _LABEL,
    "maybe label": _MAYBE_LABEL,
    "dated": _DATED,
}
_NUMBER = r"( ?(id|name|no|nr|num|number|key|code))"
_KEY_HINTS = {
    "tag": rf"(tag|metric|field|variable|signal|channel|parameter|param|messstelle|item){_NUMBER}?",
    "name": rf"(sensor|point|series|measurement|measure|name|key|topic|attribute|capteur){_NUMBER}?"
    r"|entity id",
    "value": r"(\w+ |float|double)?(value|val|wert|messwert|valeur|valor|valore|значение)"
    r"( (double|float|num\w*))?|v|reading",
    "quality": r"(\w+ )?(quality|qualität|qualité)( \w+)?|q|qual|status( code)?|valid(ity)?|(is )?good",
    "entity": r"(host|machine|device|unit|asset|node|instance|server|pod|container|equipment|entity|site"
    rf"|station|plant|vehicle|meter|location|serial|maschine|anlage|gerät){_NUMBER}?|(\w+ )?(id|uuid)"
    rf"|(pump|motor|engine|turbine|line){_NUMBER}",
    "unit": r"units|uom|eu|(eng|engineering) units?|unit of measure\w*|einheit|unité",
    "remark": r"(\w+ )?(remarks?|comments?|notes?|descriptions?|annotations?|messages?"
    r"|bemerkung(en)?|kommentar)",
    "state": r"(\w+ )*(state|mode|valve|phase|position)( \w+)?",
}


def tidy(name: object) -> str:
    """`name` without invisible characters, extra spaces, or an apostrophe that guards a formula."""
    text = str(name)
    if not text.isascii():
        text = re.sub("[\ufeff\u200b-\u200f\u2060]", "", unicodedata.normalize("NFC", text))
    text = " ".join(text.split())
    return text[1:] if text.startswith(("'=", "'+", "'-", "'@")) else text


@functools.lru_cache(maxsize=2**14)
def hint(name: str) -> str | None:
    """What a name suggests that its column holds: a key of `_HINTS`, or None."""
    words = _words(name)
    if name and not words:
        return None
    return next((kind for kind, pattern in _HINTS.items() if pattern.fullmatch(words)), None)


@functools.lru_cache(maxsize=2**14)
def key_hint(name: str) -> str | None:
    """What part a name suggests for its column, where a table has tags or entities: a key of `_KEY_HINTS`."""
    words = _words(name[:100])
    return next((kind for kind, pattern in _KEY_HINTS.items() if re.fullmatch(pattern, words)), None)


def is_numbering(name: str) -> bool:
    """Whether whole numbers under this name must be names. Under "signal" or "point" they may be readings."""
    return bool(re.fullmatch(rf"tag|.+{_NUMBER}", _words(name[:100])))


def _words(name: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()))


def _loose(name: str) -> str:
    return unicodedata.normalize("NFKC", tidy(name)).casefold().replace(" ", "").replace("_", "")


def find(wanted: Sequence[str], names: Sequence[str]) -> list[int | None]:
    """Where each wanted name is: spelled the same or else, if one column fits, in other case and spacing."""
    exact = {name: position for position, name in reversed(list(enumerate(names)))}
    found = [exact.get(name) for name in wanted]
    if None not in found:
        return found
    taken = set(found)
    loose: dict[str, int | None] = {}
    for position, key in enumerate(map(_loose, names)):
        if position not in taken:
            loose[key] = None if key in loose else position
    return [
        loose.pop(_loose(name), None) if at is None else at for name, at in zip(wanted, found, strict=True)
    ]


@functools.lru_cache(maxsize=16)
def numbered(count: int) -> tuple[str, ...]:
    """The names of columns that have none."""
    return tuple(map(str, range(count)))


def listing(names: Sequence[str], most: int = 6) -> str:
    """Names for a message."""
    shown = ", ".join(map(quoted, names[:most]))
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def quoted(cell: object) -> str:
    """A cell or a name for a message, cut if long."""
    text = str(cell)
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def as_option(name: str) -> str:
    """A name as it is typed after a flag."""
    return shlex.quote(name[:200]) if name.isprintable() else quoted(name)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
