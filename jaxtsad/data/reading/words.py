"""What instruments write beside a number, or in place of one."""

import re
import unicodedata
from collections.abc import Iterable

from jaxtsad.data.reading.cells import SWITCHES, plain, readings

_NO_READING = re.compile(
    r"bad( ?(input|data|value|quality|total))|i ?o time ?out|no (data|sample|result|value|signal|reading)"
    r"|(comm?|calc) ?fail\w*|pt created|scan off|intf shut|arc off line|not connect\w*"
)
_FAULT = (
    r"bad|err|fail|fault|inval|time ?d? ?out|off ?line|out of|not?\b|nodata|miss|unavail|undef|disconn|comm\b"
    r"|stale|lost|broken|fehler|störung|ausfall|ungültig|kein|schlecht|erreur|défaut"
)
_FAULTS = re.compile(rf"\b({_FAULT})")
_STATUS = re.compile(
    rf"\b({_FAULT}|shut|over|under|ovr|ovf|unkn|config|calib|maint|trip|burn|open|stop|down|disab|inactiv"
    r"|standby|suspect|questionable|doubtful|uncertain)"
)
_STATE = re.compile(r"open(ed)?|closed?|run(ning)?|stop(ped)?|idle|standby|auto(matic)?|manual|(en|dis)abled")
_UNIT = (
    r"[%‰°℃℉$€£¥/][^\s,;]{0,11}"
    r"|(?:[kKMGTmµμunchd]?(?:s|m|g|l|L|V|Ah?|Wh?|VA[rR]?|var|Pa|bar[ag]?|Hz|Nm?|i?B|bps|J|Ω)"
    r"|C|F|K|h|min|rpm|psi[ag]?|pp[mb]|dB[mA]?|lx|mph|[gl]pm|deg[CF]?)[23²³]?(?:/\w+)?"
)
_QUANTITY = re.compile(
    r"(?P<sign>[-+]?)(?P<currency>[$€£¥]) ?(?P<amount>[-+]?[\d.,]+)"
    r"|(?P<number>[-+\u2212]?[\d.,][\d.,'\u2019\s]*?(?:[eE][-+]?\d+)?)"
    rf"(?:\s+(?P<apart>(?:deg |° |in |mm |1(?=/))?(?:[^\W\d_]|/)[^\s,;]{{0,11}})|\s*(?P<tight>{_UNIT}))"
)


def folded(word: str) -> str:
    """`word` as it is compared with others."""
    return " ".join(unicodedata.normalize("NFKC", word).casefold().split()).removesuffix(".")


def numbers_among(words: Iterable[str]) -> list[float]:
    """The values of the words that are numbers, such as -9999."""
    return [float(word) for word in words if re.fullmatch(r"[-+]?\d+(\.\d*)?(e[-+]?\d+)?", word)]


def is_switch(cell: str) -> bool:
    return plain(cell) in SWITCHES


def is_no_reading(cell: str) -> bool:
    """Whether `cell` is a historian's word for a lost sample, which cannot be the state of a machine."""
    return bool(_NO_READING.fullmatch(_letters(cell)))


def is_fault(cell: str) -> bool:
    """Whether `cell` says that a reading cannot be trusted."""
    return is_no_reading(cell) or bool(_FAULTS.search(_letters(cell)))


def is_state(cell: str) -> bool:
    """Whether `cell` is well known as the state of a machine or a valve."""
    return is_switch(cell) or bool(_STATE.fullmatch(folded(cell)))


def is_unit(cell: str) -> bool:
    return bool(re.fullmatch(_UNIT, cell))


def is_status(cell: str) -> bool:
    """Whether `cell`, found among numbers, says that there is no reading: "Shutdown", "Err 12" or "***"."""
    if len(cell) > 60 or re.match(r"[^\w\[]*\d", cell):  # PI writes "[-11059] No Good Data".
        return False
    letters = _letters(cell)
    return not letters or is_no_reading(cell) or bool(_STATUS.search(letters))


def split_unit(cell: str) -> tuple[str, str] | None:
    """The number and the unit of a cell such as "56.5 °C"."""
    if len(cell) > 60 or not (parts := _QUANTITY.fullmatch(cell.strip())):
        return None
    number = parts["number"] or parts["sign"] + parts["amount"]
    unit = parts["apart"] or parts["tight"] or parts["currency"]
    return (number, unit) if readings(plain(number)) else None


def _letters(cell: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", cell.casefold()))
