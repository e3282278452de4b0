"""What instruments write in place of a number."""

import re
import unicodedata
from collections.abc import Iterable

from jaxtsad.io.infer.cells import SWITCHES, plain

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


def is_status(cell: str) -> bool:
    """Whether `cell`, found among numbers, says that there is no reading: "Shutdown", "Err 12" or "***"."""
    if len(cell) > 60 or re.match(r"[^\w\[]*\d", cell):  # PI writes "[-11059] No Good Data".
        return False
    letters = _letters(cell)
    return not letters or is_no_reading(cell) or bool(_STATUS.search(letters))


def _letters(cell: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", cell.casefold()))
