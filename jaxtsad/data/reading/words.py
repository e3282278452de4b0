"""What instruments write beside a number, or in place of one."""

import re

from jaxtsad.data.reading.cells import SWITCHES, plain, readings

_NO_READING = re.compile(
    r"bad( ?(input|data|value|quality|total))|i ?o time ?out|no (data|sample|result|value|signal|reading)"
    r"|(comm?|calc) ?fail\w*|pt created|scan off|intf shut|arc off line|not connect\w*"
)
_STATUS = re.compile(
    r"\b(bad|err|fail|fault|inval|time ?d? ?out|shut|off ?line|over|under|ovr|ovf|out of|no|not|miss|unavail"
    r"|undef|unkn|disconn|comm\b|config|calib|maint|stale|trip|burn|open|stop|down|disab|inactiv|lost|broken"
    r"|standby|suspect|questionable|uncertain|nodata|fehler|störung|ausfall|ungültig|kein|erreur|défaut)"
)
_TIGHT_UNITS = (
    r"[kKMGTmµμunchd]?(?:s|m|g|l|L|A|V|W|Wh|Pa|bar|Hz|N|Nm|i?B|J|Ω)|C|F|K|h|min|rpm|psi|pp[mb]|dBm?"
)
_QUANTITY = re.compile(
    r"(?P<sign>[-+]?)(?P<currency>[$€£¥]) ?(?P<amount>[-+]?[\d.,]+)"
    r"|(?P<number>[-+\u2212]?[\d.,][\d.,'\u2019\s]*?(?:[eE][-+]?\d+)?)"
    rf"(?:\s+(?P<apart>(?:deg |° )?[^\W\d_][^\s,;]{{0,11}})|\s*(?P<tight>[%‰°℃℉$€£¥/][^\s,;]{{0,11}}"
    rf"|(?:{_TIGHT_UNITS})[23²³]?(?:/\w+)?))"
)


def folded(word: str) -> str:
    """`word` as it is compared with others."""
    return " ".join(word.casefold().split())


def is_switch(cell: str) -> bool:
    return plain(cell) in SWITCHES


def is_no_reading(cell: str) -> bool:
    """Whether `cell` is a historian's word for a lost sample, which cannot be the state of a machine."""
    return bool(_NO_READING.fullmatch(_letters(cell)))


def is_status(cell: str) -> bool:
    """Whether `cell`, found among numbers, says that there is no reading: "Shutdown", "Err 12" or "***"."""
    if len(cell) > 40 or re.match(r"\W*\d", cell):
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
