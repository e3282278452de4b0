import pytest

from tests.toy import fit_toy, waves


@pytest.fixture(scope="session")
def toy():
    return fit_toy(waves(600))
