"""Files as each release writes them, and wrong or damaged ones."""

import datetime
import pickle
import zipfile

import chex
import numpy as np
import pytest

import jaxtsad
from tests.api.integrations.pytorch.recorded import CASES, FOLDER, import_case, recorded, training_rows, write

# `torch.save` of the weights in ddmt.npz, for where PyTorch is not installed.
DDMT_FILE = FOLDER / "ddmt.pth"

pytestmark = pytest.mark.usefixtures("uncalibrated")


def test_old_files_live_tensors_views_and_half_precision(torch, tmp_path):
    weights, expected = recorded("ddmt"), import_case("ddmt").params
    old = write(torch, weights, tmp_path / "old", _use_new_zipfile_serialization=False)
    live = {f"module.{key}": torch.nn.Parameter(torch.from_numpy(array)) for key, array in weights.items()}
    views = {key: torch.from_numpy(np.stack([-array, array], -1))[..., 1] for key, array in weights.items()}
    torch.save(views, tmp_path / "views")
    for given in (old, live, tmp_path / "views"):
        chex.assert_trees_all_equal(import_case("ddmt", given).params, expected)
    torch.save({key: view.bfloat16() for key, view in views.items()}, tmp_path / "half")
    chex.assert_trees_all_close(import_case("ddmt", tmp_path / "half").params, expected, rtol=1e-2)


def test_a_state_dict_is_found_beside_an_optimiser_and_a_numpy_loss(torch, tmp_path):
    name = "diffusion_ae_autoencoder"
    file = write(torch, recorded(name), tmp_path / "model.ckpt")
    chex.assert_trees_all_equal(import_case(name, file).params, import_case(name).params)


def test_a_file_is_read_without_pytorch():
    chex.assert_trees_all_equal(import_case("ddmt", DDMT_FILE).params, import_case("ddmt").params)


def test_the_method_and_the_sizes_come_from_the_weights():
    config = jaxtsad.from_torch(recorded("d3r"), training_rows(3), overrides={"model.heads": 2}).config
    sizes = [config.model[key] for key in ("width", "hidden", "depth", "blocks")]
    assert (config.method, config.window, sizes) == ("d3r", 12, [16, 20, 12, 2])


def test_a_missing_second_file_is_named():
    with pytest.raises(jaxtsad.InputError, match=r"denoise_fn.*diffusion\.ckpt"):
        jaxtsad.from_torch(recorded("diffusion_ae_autoencoder"), training_rows(3), "diffusion_ae")


def test_scaling_rows_that_the_release_took_as_they_came_gets_a_warning(caplog):
    import_case("diffusion_ae_autoencoder", **{"data.scaling": "none"})
    assert "data.scaling=none" not in caplog.text
    import_case("diffusion_ae_autoencoder")
    assert "data.scaling=none" in caplog.text


DAMAGE = {
    "missing": lambda weights, key: {other: weights[other] for other in weights if other != key},
    "shape": lambda weights, key: weights | {key: np.pad(weights[key], (0, 1))},
    "finite": lambda weights, key: weights | {key: weights[key] * np.nan},
    "numbers": lambda weights, key: weights | {key: "text"},
}


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("name", CASES)
def test_a_damaged_weight_is_named(name, damage):
    weights, *others = CASES[name][1]
    unused = ("cond_conv", "attention.norm", "encoder.norm2", "blocks.1.norm2")
    keys = [key for key in weights if not any(part in key for part in unused)]
    for key in np.random.default_rng(0).choice(keys, 3):
        with pytest.raises(jaxtsad.InputError) as refusal:
            import_case(name, [DAMAGE[damage](weights, key), *others])
        assert key in str(refusal.value)


@pytest.mark.parametrize(
    ("weights", "overrides", "cause"),
    [
        (recorded("ddmt") | {"extra.weight": np.ones(2)}, {}, "extra.weight is no part"),
        (recorded("deanomaly_denoiser"), {}, "attn_weights is a key of DeAnomaly"),
        ([recorded("ddmt")] * 2, {}, "given twice"),
        ({}, {}, "no state dict"),
        (3, {}, "no state dict"),
        ("absent.pth", {}, "cannot read absent.pth"),
        (None, {"model.heads": 3}, "model.heads"),
        (None, {"model.width": 32}, r"tokenConv\.weight"),
        (None, {"model.mask": "adaptive"}, "differs from the released one in autoencoder"),
    ],
)
def test_what_does_not_fit_is_refused(weights, overrides, cause):
    with pytest.raises(jaxtsad.InputError, match=cause):
        import_case("ddmt", weights, **overrides)


def test_other_channels_and_methods_are_refused():
    with pytest.raises(jaxtsad.InputError, match=r"projection\.weight is for 3 channels.* has 4"):
        jaxtsad.from_torch(recorded("ddmt"), training_rows(4))
    with pytest.raises(jaxtsad.InputError, match="onestep"):
        jaxtsad.from_torch(recorded("ddmt"), training_rows(3), "onestep")


def test_a_damaged_file_is_refused(tmp_path):
    content, path = DDMT_FILE.read_bytes(), tmp_path / "damaged.pth"
    for damaged in (b"", b"a,b\n1,2\n", content[: len(content) // 2]):
        path.write_bytes(damaged)
        with pytest.raises(jaxtsad.InputError, match=r"damaged\.pth is damaged"):
            import_case("ddmt", path)
    stored = recorded("ddmt")["fc_t2.weight"].tobytes()
    path.write_bytes(content.replace(stored, bytes(len(stored))))
    with pytest.raises(jaxtsad.InputError, match=r"fc_t2\.weight is damaged"):
        import_case("ddmt", path)


def test_a_file_that_names_any_other_class_is_refused_unopened(tmp_path):
    with zipfile.ZipFile(tmp_path / "whole.pth", "w") as archive:
        archive.writestr("whole/data.pkl", pickle.dumps({"saved": datetime.date(2024, 1, 1)}, 2))
    with pytest.raises(jaxtsad.InputError, match=r"names datetime\.date, and loading that would run code"):
        import_case("ddmt", tmp_path / "whole.pth")
