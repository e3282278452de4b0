"""Bytes to lines of text."""

import codecs
import dataclasses
import pathlib
import re
from collections.abc import Iterator
from typing import TextIO

from jaxtsad.errors import InputError
from jaxtsad.io import limits

HEAD_BYTES = 2**16
GARBLED = "\ufffd"  # Stands for bytes that the encoding lacks.

_MARKS = {  # UTF-32's mark begins with UTF-16's, so it comes first.
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "cp950"]
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a byte-order mark declares."""
    return next((encoding for mark, encoding in _MARKS.items() if head.startswith(mark)), None)


def guess_encoding(head: bytes) -> str:
    """The encoding of text that begins with `head` and has no byte-order mark."""
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        text = head.decode("utf-8", "replace")
        if len(re.findall(r"[^\x00-\x7f]", text)) > 2 * text.count(GARBLED):
            return "utf-8"  # With a stray byte.
        # Western text has an accent here and there; only whole words of high bytes need statistics.
        if words := re.findall(rb"[^\s,;|]*[\x80-\xff]{4}[^\s,;|]*", head[:4096]):
            import charset_normalizer

            if best := charset_normalizer.from_bytes(b" ".join(words), cp_isolation=_OTHER_SCRIPTS).best():
                return best.encoding
        return "cp1252"
    return "utf-8"


def text_encoding(source: str, head: bytes, given: str | None) -> str:
    """The encoding of a file that begins with `head`, if it is text."""
    encoding = marked_encoding(head) or given or guess_encoding(head)
    if _CONTROL.search(head[:1024].decode(encoding, "replace")):
        raise InputError(f"{source} is a binary file: give CSV or other text, Parquet, .xlsx, .npy or .npz")
    return encoding


@dataclasses.dataclass(frozen=True)
class TextFile:
    """A file that can be read more than once, with any line end."""

    path: pathlib.Path
    source: str
    encoding: str

    def open(self) -> TextIO:
        return self.path.open(encoding=self.encoding, errors="replace")

    def lines(self) -> Iterator[str]:
        with self.open() as file:
            for number, line in enumerate(iter(lambda: file.readline(limits.MAX_LINE_LENGTH + 2), ""), 1):
                if len(line) > limits.MAX_LINE_LENGTH:
                    limits.check_line(f"{self.source}, line {number},", len(line.rstrip("\n")))
                if "\0" in line:
                    raise InputError(
                        f"{self.source}, line {number}: binary data in a text file: remove the line"
                    )
                yield line.replace("\x1a", "").lstrip("\ufeff")  # Left by DOS, and by joining files.

    def guesses(self) -> list[str]:
        return [] if self.encoding.startswith("utf") else [f"encoding {self.encoding}"]
