import bz2
import gzip
import io
import lzma
import os
import pickle
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest

from jaxtsad import InputError
from jaxtsad.io import ReadOptions, limits, read_series
from tests.io.clean import CHANNELS, FRAME, NAMES, TEXT, TIMES, VALUES, assert_clean


def zipped(content, *names):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names or ["inner.csv"]:
            archive.writestr(name, content)
    return buffer.getvalue()


def saved(save):
    save(buffer := io.BytesIO())
    return buffer.getvalue()


FORMATS = {
    "gzip": lambda: gzip.compress(TEXT.encode()),
    "bzip2": lambda: bz2.compress(TEXT.encode()),
    "xz": lambda: lzma.compress(TEXT.encode()),
    "zip": lambda: zipped(TEXT),
    "parquet": lambda: saved(FRAME.to_parquet),
    "parquet with a time index": lambda: saved(FRAME.set_index("time").to_parquet),
    "xlsx": lambda: saved(lambda file: FRAME.to_excel(file, index=False)),
    "xlsx with an index and a margin": lambda: saved(
        lambda file: FRAME.to_excel(file, startrow=2, startcol=1)
    ),
    "npy with fields": lambda: saved(lambda file: np.save(file, FRAME.to_records(index=False))),
    "json lines": lambda: FRAME.to_json(orient="records", lines=True, date_format="iso").encode(),
}


@pytest.mark.parametrize("form", FORMATS)
def test_a_format_reads_like_the_clean_file_whatever_its_name(read, form):
    assert_clean(read(FORMATS[form]()))


@pytest.mark.parametrize("form", FORMATS)
def test_a_file_cut_short_is_refused(refusal, form):
    message = refusal(FORMATS[form]()[:-40])
    assert ("line 24" if form == "json lines" else "cut short") in message


@pytest.mark.parametrize("frame", [FRAME, FRAME.set_index("time"), FRAME.convert_dtypes(), FRAME.astype(str)])
def test_frames(frame):
    assert_clean(read_series(frame))


def test_open_files_and_pipes():
    assert_clean(read_series(io.StringIO(TEXT)))
    readable, writable = os.pipe()
    os.write(writable, TEXT.encode())
    os.close(writable)
    assert_clean(read_series(f"/dev/fd/{readable}"))
    os.close(readable)


def test_a_pandas_series_is_one_channel():
    series = read_series(pd.Series(VALUES[:, 0], TIMES, name="flow"))
    assert series.columns == ("flow",)
    np.testing.assert_array_equal(series.times, TIMES.to_numpy())


def test_arrays_pass_through():
    assert read_series(VALUES).values is VALUES
    assert read_series([1, 2, 3]).values.tolist() == [[1.0], [2.0], [3.0]]
    assert np.isnan(read_series(np.ma.array([1, 2], mask=[0, 1])).values[1, 0])
    assert not read_series(pd.DataFrame(VALUES)).named
    np.testing.assert_array_equal(read_series(VALUES, ReadOptions(drop=[1])).values, VALUES[:, [0, 2]])


def test_npy_is_memory_mapped(read):
    series = read(saved(lambda file: np.save(file, VALUES.astype(np.float32))))
    assert isinstance(series.values, np.memmap)
    np.testing.assert_array_equal(series.values, VALUES.astype(np.float32))


def test_npz_needs_a_choice_only_among_several(read, refusal):
    np.testing.assert_array_equal(read(saved(lambda file: np.savez(file, VALUES))).values, VALUES)
    both = saved(lambda file: np.savez(file, train=-VALUES, test=VALUES))
    assert "'train', 'test': choose one with --sheet" in refusal(both)
    np.testing.assert_array_equal(read(both, sheet="test").values, VALUES)


def test_a_cover_sheet_is_passed_over(read, caplog):
    with pd.ExcelWriter(buffer := io.BytesIO()) as book:
        pd.DataFrame({"About": ["Plant 2"]}).to_excel(book, sheet_name="cover", index=False)
        FRAME.to_excel(book, sheet_name="rows", index=False)
        (-CHANNELS).to_excel(book, sheet_name="other", index=False)
    assert_clean(read(buffer.getvalue()))
    assert "sheet 'rows' of 3" in caplog.text
    np.testing.assert_array_equal(read(buffer.getvalue(), sheet="other").values, -VALUES)


@pytest.mark.parametrize(("form", "package"), [("parquet", "pyarrow"), ("xlsx", "openpyxl")])
def test_a_missing_extra_is_named(refusal, monkeypatch, form, package):
    content = FORMATS[form]()
    monkeypatch.setitem(sys.modules, package, None)
    assert f"pip install {package}" in refusal(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"\xef\xbb\xbf\r\n ,,\r\n", "is empty"),
        (",".join(NAMES), "a header and no rows"),
        (np.random.default_rng(0).bytes(4000), "binary file"),
        (pickle.dumps(VALUES), "binary file"),
        (TEXT * 2 + "\0\0\0", "line 51: binary data"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "save it as .xlsx"),
        (zipped(TEXT, "a.csv", "b.csv"), "archive of 'a.csv', 'b.csv'"),
        (saved(lambda file: np.save(file, np.array([{}]))), "pickled"),
        (saved(lambda file: np.save(file, np.ones((2, 3, 4)))), "shape (2, 3, 4)"),
        ('{"a": 1}\n{"a": [2]}\n', "line 2, column 'a'"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_refusals(refusal, content, message):
    assert message in refusal(content)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("absent.csv", "no such file"),
        (".", "folder"),
        ([[1, 2], [3]], "lengths"),
        (None, "NoneType"),
        ([1j], "complex"),
    ],
)
def test_other_sources_are_refused(source, message):
    with pytest.raises(InputError, match=message):
        read_series(source)


def test_limits(refusal, monkeypatch):
    assert "the limit is 10,000" in refusal("1," * 10_000 + "1\n")
    assert "line 302, is longer than" in refusal("a\n" + "1\n" * 300 + "1" * (2**20 + 1))
    assert "line 1, is longer than" in refusal(gzip.compress(b"1" * 2**22, 1))
    with pytest.raises(InputError, match="one row for each time"):
        read_series(np.zeros((3, 20_000)))
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 500)
    for form in ("gzip", "xz", "zip", "xlsx", "parquet"):
        assert "unpacks to more than" in refusal(FORMATS[form]())
