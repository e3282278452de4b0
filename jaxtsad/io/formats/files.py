"""Opening a file by what it holds, whatever its name."""

import bz2
import contextlib
import dataclasses
import gzip
import lzma
import os
import pathlib
import re
import tempfile
import zipfile
import zlib
from typing import IO, Any

import numpy as np

from jaxtsad.errors import InputError
from jaxtsad.io import limits
from jaxtsad.io.formats.arrays import read_npy, read_npz
from jaxtsad.io.formats.decoding import HEAD_BYTES, TextFile, text_encoding
from jaxtsad.io.formats.delimited import lines_above_data, read_delimited
from jaxtsad.io.formats.influx import is_influx, read_influx
from jaxtsad.io.formats.json_lines import read_json_lines
from jaxtsad.io.formats.pandas_csv import copy_part
from jaxtsad.io.formats.parquet import read_parquet
from jaxtsad.io.formats.prometheus import is_prometheus, read_prometheus
from jaxtsad.io.formats.workbooks import read_workbook
from jaxtsad.io.names import listing
from jaxtsad.io.options import ReadOptions
from jaxtsad.io.table import Part, Table

_MAGIC = re.compile(
    rb"(?P<gzip>\x1f\x8b)|(?P<bzip2>BZh\d1AY)|(?P<xz>\xfd7zXZ)|(?P<zip>PK(\x03\x04|\x05\x06))"
    rb"|(?P<npy>\x93NUMPY)|(?P<parquet>PAR1[\x00-\x08\x0e-\x1f])|(?P<xls>\xd0\xcf\x11\xe0)"
)
_UNPACKERS: dict[str | None, Any] = {"gzip": gzip.open, "bzip2": bz2.open, "xz": lzma.open}
_JSON = re.compile(r'\s*(\{\s*"|\[\s*[-\d{\[].*[,\]]|\[\s*[{\[])')
_MAX_NESTING = 3


class Opener:
    """Reads one input. Unpacked copies live in temporary files until `cleanup` closes."""

    def __init__(self, source: str, options: ReadOptions, cleanup: contextlib.ExitStack) -> None:
        self._source, self._options, self._cleanup, self._copies = source, options, cleanup, 0

    def read_path(self, path: pathlib.Path) -> np.ndarray | Table:
        source = self._source
        try:
            if path.is_dir():
                raise InputError(f"{source} is a folder: give a file in it")
            with path.open("rb") as file:
                return self._read_file(path, file) if path.is_file() else self.read_stream(file)
        except FileNotFoundError as error:
            raise InputError(f"{source}: no such file") from error
        except (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, OSError) as error:
            if isinstance(error, OSError) and error.strerror:
                raise InputError(f"cannot read {source}: {error.strerror}") from error
            raise InputError(f"{source} is damaged or cut short: copy or save it again") from error

    def read_part(self, path: pathlib.Path, part: Part) -> np.ndarray | Table | None:
        """A stretch of a file's rows, without reading the others. None if its format does not allow that."""
        if not path.is_file() or not os.access(path, os.R_OK):
            return None
        with path.open("rb") as file:
            head = file.read(HEAD_BYTES)
        if magic := _MAGIC.match(head):
            readers: dict[str | None, Any] = {"npy": read_npy, "parquet": read_parquet}
            return readers[magic.lastgroup](path, self._source, part) if magic.lastgroup in readers else None
        text, start = self._as_text(path, head)
        if is_prometheus(start) or _JSON.match(start[:4096]) or is_influx(start):
            return None
        own = dataclasses.replace(text, path=self._scratch_file())
        with own.path.open("wb") as copy:
            whole_rows = copy_part(text, lines_above_data(text, self._options.decimal), part, copy)
        return read_delimited(own, self._options.decimal) if whole_rows else None

    def _scratch_file(self) -> pathlib.Path:
        folder = self._cleanup.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        return pathlib.Path(folder, "copy")

    def _as_text(self, path: pathlib.Path, head: bytes) -> tuple[TextFile, str]:
        """The file as text, and how that starts."""
        text = TextFile(path, self._source, text_encoding(self._source, head, self._options.encoding))
        return text, head[:8192].decode(text.encoding, "replace").lstrip("\ufeff")

    def read_stream(self, stream: IO[Any]) -> np.ndarray | Table:
        """Copies what can be read only once to a file, so that its size is known before it is parsed."""
        self._copies += 1
        if self._copies > _MAX_NESTING:
            raise InputError(f"{self._source} is packed many times over: unpack it first")
        path = self._scratch_file()
        with path.open("wb") as copy:
            while block := stream.read(2 * limits.MAX_LINE_LENGTH):
                block = block.encode() if isinstance(block, str) else block
                if not copy.tell() and not _MAGIC.match(block):  # Spares unpacking gigabytes of junk.
                    text = block.decode(text_encoding(self._source, block[:HEAD_BYTES], None), "replace")
                    if not is_prometheus(text):
                        limits.check_line(
                            f"{self._source}, line 1,", len(re.split("[\r\n]", text, maxsplit=1)[0])
                        )
                limits.check_unpacked(self._source, copy.tell() + len(block))
                copy.write(block)
        return self.read_path(path)

    def _read_file(self, path: pathlib.Path, file: IO[bytes]) -> np.ndarray | Table:
        source, head = self._source, file.read(HEAD_BYTES)
        magic = _MAGIC.match(head)
        form = magic.lastgroup if magic else None
        if form in _UNPACKERS:
            with _UNPACKERS[form](path) as unpacked:
                return self.read_stream(unpacked)
        if form == "zip":
            with zipfile.ZipFile(path) as archive:
                return self._read_archive(path, archive)
        if form == "npy":
            return read_npy(path, source)
        if form == "parquet":
            return read_parquet(path, source)
        if form == "xls":
            raise InputError(
                f"{source} is an old or locked Excel file: save it as .xlsx or CSV, with no password"
            )
        text, start = self._as_text(path, head)
        if is_prometheus(start):
            return read_prometheus(text)
        if _JSON.match(start[:4096]):
            return read_json_lines(text)
        if is_influx(start):
            return read_influx(text, self._options)
        return read_delimited(text, self._options.decimal)

    def _read_archive(self, path: pathlib.Path, archive: zipfile.ZipFile) -> np.ndarray | Table:
        source = self._source
        limits.check_unpacked(source, sum(member.file_size for member in archive.infolist()))
        names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
        if "[Content_Types].xml" in names or "xl/workbook.xml" in names:
            return read_workbook(path, source, self._options.sheet)
        if not names:
            raise InputError(f"{source} is empty")
        try:
            if all(name.endswith(".npy") for name in names):
                return read_npz(archive, source, self._options.sheet)
            if len(names) > 1:
                raise InputError(f"{source} is an archive of {listing(names)}: unpack it and give one table")
            with archive.open(names[0]) as member:
                return self.read_stream(member)
        except RuntimeError as error:
            raise InputError(
                f"{source} has a password or a rare kind of compression: unpack it first"
            ) from error
