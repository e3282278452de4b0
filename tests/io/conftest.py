import logging

import pandas as pd
import pytest

from jaxtsad import InputError
from jaxtsad.io import ReadOptions, read_series


@pytest.fixture
def write(tmp_path):
    def write(content, name="data.csv"):
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False)
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(write, caplog):
    caplog.set_level(logging.INFO, "jaxtsad")
    return lambda content, **options: read_series(write(content), ReadOptions(**options))


@pytest.fixture
def refusal(read):
    """The message with which a file is refused. It is one line, and names the file."""

    def refusal(content, **options):
        with pytest.raises(InputError, match=r"data\.csv") as caught:
            read(content, **options)
        assert "\n" not in str(caught.value)
        return str(caught.value)

    return refusal
