import types

import pytest


@pytest.fixture
def uncalibrated(monkeypatch):
    """The importer stops before it sets the threshold, so that it compiles nothing."""
    monkeypatch.setattr(
        "jaxtsad.api.integrations.pytorch.detectors.calibrated_detector",
        lambda method, config, seed, encoder, params, reference: types.SimpleNamespace(
            config=config, params=params
        ),
    )


@pytest.fixture
def torch():
    return pytest.importorskip("torch")
