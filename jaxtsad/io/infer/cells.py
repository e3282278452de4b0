"""What the text of one cell holds."""

import functools
import math
import re

MISSING = frozenset(
    {
        "",
        "-",
        "--",
        "?",
        "na",
        "n/a",
        "n.a.",
        "nan",
        "-nan",
        "nat",
        "<na>",
        "null",
        "none",
        "\\n",
        "\u2013",
        "\u2014",
    }
    | {"#n/a", "#nv", "#div/0!", "#value!", "#num!", "#ref!"}
)
SWITCHES = {"true": 1.0, "false": 0.0, "on": 1.0, "off": 0.0, "yes": 1.0, "no": 0.0}
VERDICTS = {
    **dict.fromkeys(("normal", "benign", "nominal", "healthy", "inlier", "noattack"), 0.0),
    **dict.fromkeys(("attack", "anomaly", "anomalous", "abnormal", "outlier"), 1.0),
}
LABEL_WORDS = {
    **SWITCHES,
    **VERDICTS,
    **dict.fromkeys(("ok", "good", "n", "f"), 0.0),
    **dict.fromkeys(("fault", "faulty", "failure", "bad", "y", "t"), 1.0),
}

_TO_ASCII = {0x2212: ord("-"), **{code + 0xFEE0: code for code in range(0x21, 0x7F)}}  # Minus; full width.
_EXPONENT = r"(?:e[+-]?\d+)?"
_GAPS = " '\u2019\u00a0\u202f\u2009"
_NUMBERS = {
    mark: re.compile(
        rf"[+-]?(?:\d+(?:\{mark}\d*)?|\{mark}\d+){_EXPONENT}|[+-]?inf(?:inity)?"
        rf"|[+-]?[1-9]\d{{0,2}}(?:(?:[{other}{_GAPS}]\d\d)*[{other}{_GAPS}]\d{{3}})+(?:\{mark}\d*)?"
    )
    for mark, other in (".,", ",.")
}
_TO_PLAIN = {mark: str.maketrans(mark, ".", other + _GAPS) for mark, other in (".,", ",.")}

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?:{'|'.join(MONTHS)})[a-z]*\.?"
_DATE = re.compile(
    r"(?:[a-z]{3,9},? )?(?:"
    r"\d{1,4}([-/.]) ?\d{1,2}\1 ?\d{1,4}(?![\d.]\d)|\d{4}[-/]\d\d$|\d{4}年|\d{8}[t _]\d\d"
    rf"|\d{{1,4}}(?:st|nd|rd|th|\.)?[-/ ]?{_MONTH}[-/ ,]*\d|{_MONTH}[-/ ]+\d)"
)
_CLOCK = re.compile(r"(?:\d+ days? )?\d+:\d\d(?::\d\d)?(?:[.,]\d+)?\s*(?:[ap]\.?m\.?)?\s*(?:z|[+-][\d:]+)?")


def plain(cell: str) -> str:
    """`cell` trimmed and in lower case, with ordinary signs and digits."""
    return cell.strip().lower() if cell.isascii() else cell.translate(_TO_ASCII).strip().lower()


def as_word(cell: str) -> str:
    """`cell` as it is looked up among the label words. SWaT has "A ttack"."""
    return cell.lower().replace(" ", "").strip().rstrip(".")


def readings(text: str) -> dict[str, float]:
    """The value of `plain` text under each decimal mark that fits it. Empty if it is no number."""
    if text in MISSING or text in SWITCHES:
        return dict.fromkeys(".,", SWITCHES.get(text, math.nan))
    fitting = (mark for mark, pattern in _NUMBERS.items() if pattern.fullmatch(text))
    return {mark: float(text.translate(_TO_PLAIN[mark])) for mark in fitting}


def is_two_way(values: dict[str, float]) -> bool:
    """Whether `readings` differ, as those of 1,234 do."""
    return len(values) == 2 and values["."] != values[","] and not math.isnan(values["."])


@functools.lru_cache(maxsize=2**14)
def kind(cell: str) -> str:
    """One of "empty", "word", "number", "date", "clock" and "text"."""
    text = plain(cell)
    if text in MISSING:
        return "empty"
    if as_word(text) in LABEL_WORDS:
        return "word"
    if readings(text):
        return "number"
    if _DATE.match(text):
        return "date"
    return "clock" if _CLOCK.fullmatch(text) else "text"
