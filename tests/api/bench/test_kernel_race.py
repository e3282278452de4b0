"""The race between the kernels, on a made-up card with a made-up timer."""

import types

import jax
import pytest

from jaxtsad.api.bench.kernel_race import race_kernels
from jaxtsad_kernels import target, winners
from jaxtsad_kernels.cases import CASES
from tests.kernels.test_lowering import SMALL, kernels_in, lower

pytestmark = pytest.mark.filterwarnings("ignore:The Pallas Triton backend is deprecated")


@pytest.fixture
def card(monkeypatch, tmp_path):
    client = types.SimpleNamespace(platform_version="cuda 12090")
    card = types.SimpleNamespace(platform="gpu", device_kind="H100", compute_capability="9.0", client=client)
    monkeypatch.setattr(target, "get_default_device", lambda: card)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    return card


def timer(case, names):
    """Triton is fastest, except at top-k attention, where it fails one case and XLA comes next."""
    assert names == ["xla", "mosaic_gpu", "triton"]
    times = {"xla": 2.0, "mosaic_gpu": 3.0, "triton": 1.0}
    return {name: times[name] for name in names if name != "triton" or case is not CASES["topk 16x100"]}


def chosen(operator, platform="cuda", **options):
    return set(kernels_in(lower(SMALL[operator], platform, **options))) or {"xla"}


def test_auto_takes_the_recorded_winner(card):
    assert chosen("offset") == {"mosaic_gpu"}
    assert race_kernels(timer).items() >= {"offset": "triton", "topk": "xla"}.items()
    assert (chosen("offset"), chosen("topk")) == ({"triton"}, {"xla"})
    assert chosen("offset", implementation="mosaic_gpu") == {"mosaic_gpu"}
    assert chosen("topk", "tpu") == {"mosaic_tpu"}  # The timing says nothing of another platform.


def test_a_record_from_another_device_is_ignored_and_kept(card):
    race_kernels(timer)
    card.device_kind = "B200"
    assert chosen("offset") == {"mosaic_gpu"}
    winners.record({"offset": "xla"})
    card.device_kind = "H100"
    assert chosen("offset") == {"triton"}


def test_a_record_from_another_version_of_jax_is_ignored(card, monkeypatch):
    race_kernels(timer)
    monkeypatch.setattr(jax, "__version__", "99.0")
    assert chosen("offset") == {"mosaic_gpu"}


@pytest.mark.parametrize("text", ["{", "[]", '{"H100, JAX VERSION": {"offset": "mosaic_tpu"}}'])
def test_a_record_that_cannot_be_followed_leaves_the_usual_order(card, text):
    winners.record({}).write_text(text.replace("VERSION", jax.__version__))
    assert chosen("offset") == {"mosaic_gpu"}


def test_a_pod_follows_only_what_its_hosts_agreed_on(card, monkeypatch):
    winners.record({"offset": "triton"})
    monkeypatch.setattr(jax, "process_count", lambda: 2)
    monkeypatch.setattr(winners, "_of_pod", {})
    assert winners.followed() == {}
    winners.agree_on({"offset": "xla"})
    assert winners.followed() == {"offset": "xla"}


def test_a_cpu_has_no_race(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert race_kernels() == {} and not winners.record_path().exists()
