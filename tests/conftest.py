import os
import pathlib

import pytest


@pytest.fixture(scope="session")
def data_dir():
    """The folder of public data sets, which the repository does not hold."""
    beside = pathlib.Path(__file__).parents[2] / "shared" / "data"
    folder = pathlib.Path(os.environ.get("JAXTSAD_DATA", beside))
    if not folder.is_dir():
        pytest.skip("public data sets are absent: set JAXTSAD_DATA to their folder")
    return folder
