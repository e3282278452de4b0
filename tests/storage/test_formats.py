import json
from typing import Any, NamedTuple

import numpy as np
import pytest

import jaxtsad
from jaxtsad.api.saving.models import Entities, read_model, write_model
from jaxtsad.api.saving.serialization import as_json, as_plain, rebuild
from jaxtsad.storage.packing import checksum, join_arrays, pack, split_arrays, unpack
from tests.toy import TOY


class Inner(NamedTuple):
    levels: np.ndarray
    pair: tuple[str, int]


class Outer(NamedTuple):
    inners: tuple[Inner, ...]
    maybe: Inner | None
    words: dict[str, tuple[str, ...]]
    anything: Any
    added_later: int = 7


def through_json(record):
    return json.loads(json.dumps(as_json(record), allow_nan=False))


def through_arrays(record):
    outline, arrays = pack(as_plain(record))
    outline = json.loads(json.dumps(outline))
    return unpack(outline, split_arrays(outline, join_arrays(arrays)))


@pytest.mark.parametrize("stored", [through_json, through_arrays])
def test_a_record_comes_back_with_its_types_and_gains_defaults(stored):
    levels = [
        np.float32([[0.1, 2]]),
        np.zeros((0, 3), np.float32),
        np.array([np.nan, -np.inf, 0.1]),
        np.array([True]),
    ]
    inners = tuple(Inner(array, ("a", 1)) for array in levels)
    record = Outer(
        inners,
        inners[0],
        {"pump": ("off", "on")},
        {"b": [np.arange(2), None, 0.5, np.float32("inf")], "a": "text"},
        1,
    )
    saved = stored(record)
    del saved["added_later"]
    back = rebuild(Outer, saved)
    assert checksum(back) == checksum(record._replace(added_later=7))
    assert back.maybe.pair == back.inners[3].pair == ("a", 1) and back.words == record.words


def test_entities_share_one_checkpoint_and_their_names_stay_text(old, new, tmp_path):
    names = ["../outside", "", "a/b\0", "$array", "Ünï 機", "007"]
    models = {name: (old, new)[number % 2].model for number, name in enumerate(names)}
    old.save(tmp_path / "model")
    write_model(tmp_path / "model", Entities("machine", models))
    loaded = read_model(tmp_path / "model", TOY)
    assert loaded.by == "machine" and list(loaded.models) == names
    for name, model in models.items():
        assert checksum(loaded.models[name][2:]) == checksum(model[2:])
    assert sorted(path.name[:6] for path in tmp_path.glob("*/*")) == ["arrays", "model."]
    header = json.loads((tmp_path / "model" / "model.json").read_text())
    header["entities"]["members"].pop()
    (tmp_path / "model" / "model.json").write_text(json.dumps(header))
    with pytest.raises(jaxtsad.InputError, match="entities do not fit"):
        read_model(tmp_path / "model", TOY)
