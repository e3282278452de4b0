import pytest

from jaxtsad.io import ReadOptions
from tests.io.fuzzing import outcome, trial, valid_files


@pytest.fixture(scope="module")
def files():
    return valid_files()


def test_the_files_are_valid_before_they_are_changed(files):
    found = {name: outcome(text, ReadOptions(**options), "series") for name, (text, options) in files.items()}
    assert found == dict.fromkeys(files, "read")


def test_a_mutated_file_gives_a_table_or_an_input_error(files):
    assert {outcome(*trial(files, seed)) for seed in range(400)} == {"read", "refused"}
