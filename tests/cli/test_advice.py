"""Each error that advises a setting or a flag, and then the same call with that advice followed."""

import contextlib
import dataclasses
import os
import pathlib
import signal

import jax
import numpy as np
import pandas as pd
import pytest

import jaxtsad
from jaxtsad.io import ReadOptions, limits, read_entities, read_labels, read_series
from jaxtsad.methods.registry import METHODS
from tests.toy import TOY, fit_toy, waves

pytestmark = pytest.mark.xdist_group("advice")


def lines(header, row, count=40):
    return "\n".join([header, *map(row, range(count))]) + "\n"


def minute(number):
    return f"2024-01-01 {number // 60:02}:{number % 60:02}:00"


def tags(extra="", cells=lambda n: "", tag=lambda n: "ab"[n % 2], time=lambda n: n // 2):
    return lines(f"time,tag,value{extra}", lambda n: f"{minute(time(n))},{tag(n)},{n}.5{cells(n)}")


HOSTS = lines("time,host,a", lambda n: f"{minute(n // 2)},{'xy'[n % 2]},{n}.5")
SENSORS = lines("time,sensor,a,b", lambda n: f"{minute(n // 2)},{'xy'[n % 2]},{n}.5,{n}.25")
TURNS = lines("time,step name,a,b", lambda n: f"{minute(n)},{['red', 'blue', 'green'][n % 3]},{n}.5,{n}.25")
SITES = tags(",site", lambda n: f",{'nm'[n // 2 % 2]}", time=lambda n: n // 4)
CLASHES = tags(",part", lambda n: f",{n // 2 % 2}.5", time=lambda n: n // 4)
QUALITY = tags(",quality", lambda n: ",Murky" if n == 7 else ",Good")
SPARSE = tags(tag=lambda n: f"tag{n}", time=lambda n: n)
STATES = lines("a,valve", lambda n: f"{n}.5,{['ouvert', 'fermé'][n // 9 % 2]}")
GARBLED = "time,host,a\n" + "".join(f"{n // 2},{'éèàx'[n % 2]},1.5\n" for n in range(8))

# The file, the options that it is first read with, the advice, and each way to follow it.
READING = [
    ("time,a\n24-01-02,1\n24-01-03,2\n", {}, "pass --dayfirst or --monthfirst if", [{"dayfirst": True}]),
    (
        "time,a\n01/02/2024,1\n01/03/2024,2\n",
        {},
        "pass --dayfirst or",
        [{"dayfirst": True}, {"dayfirst": False}],
    ),
    (
        "a;b\n1,234;2,345\n3,456;4,567\n",
        {},
        "--decimal . or --decimal ,",
        [{"decimal": "."}, {"decimal": ","}],
    ),
    (
        lines("a,b", lambda n: f"{n},{'wat' if n == 9 else n}"),
        {},
        "pass --missing wat",
        [{"missing": ["wat"]}],
    ),
    (HOSTS, {}, "pass --by host", [{"by": "host"}, {"tag_column": "host"}]),
    (SENSORS, {}, "--by sensor", [{"by": "sensor"}]),
    (TURNS, {}, "among the channels with --columns", [{"columns": ["step name", "a"]}, {"by": "step name"}]),
    (
        lines("a,b", lambda n: f"{n}.5,{chr(97 + n % 26) * (3 + n // 26)}"),
        {},
        "pass --drop b",
        [{"drop": ["b"]}],
    ),
    (lines("timestamp,a", lambda n: f"soon,{n}"), {}, "out with --drop", [{"drop": ["timestamp"]}]),
    ("time,a,b\n1,2,3\n", {"interval": "1min"}, "--interval is for long tables", [{"interval": None}]),
    (SITES, {}, "pass --by site if", [{"by": "site"}, {"tag_column": "site,tag"}]),
    (CLASHES, {}, "with --by or --tag-column", [{"by": "part"}, {"tag_column": "part,tag"}]),
    (
        QUALITY,
        {},
        "--missing Murky if it is bad, or else --drop",
        [{"missing": ["Murky"]}, {"drop": ["quality"]}],
    ),
    (tags(",quality", lambda n: f",{3 + n % 3}"), {}, "pass --drop quality", [{"drop": ["quality"]}]),
    (tags(), {"interval": "often"}, "such as 30s or 5min", [{"interval": "30s"}, {"interval": "5min"}]),
    ("a;b\n1,5;2\n3,5;4\n", {"decimal": "comma"}, "--decimal must be", [{"decimal": ","}]),
    (SPARSE, {"interval": "1min"}, "give a longer --interval", [{"interval": "1h"}]),
    (
        lines("time,tag,left,right", lambda n: f"{minute(n // 2)},{'ab'[n % 2]},{n}.5,{n}.25"),
        {"tag_column": "tag"},
        "with --value-column",
        [{"value_column": "right"}],
    ),
    (GARBLED.encode("cp1252"), {"by": "host", "encoding": "utf-8"}, "--encoding", [{"encoding": "cp1252"}]),
    (STATES.encode("cp1252"), {"encoding": "utf-8"}, "--encoding", [{"encoding": "cp1252"}]),
]


def read(path, **options):
    return (read_entities if options.get("by") else read_series)(path, ReadOptions(**options))


@pytest.mark.parametrize(("content", "options", "advice", "ways"), READING, ids=[case[2] for case in READING])
def test_advice_on_reading(tmp_path, monkeypatch, content, options, advice, ways):
    monkeypatch.setattr(limits, "FREE_CELLS", 1000)
    (path := tmp_path / "rows.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(jaxtsad.InputError) as error:
        read(path, **options)
    assert advice in str(error.value)
    for way in ways:
        assert len(read(path, **options | way))


def test_advice_on_a_file_of_several_arrays_and_on_labels(tmp_path):
    np.savez(path := tmp_path / "rows.npz", first=waves(9), second=waves(7))
    with pytest.raises(jaxtsad.InputError, match="choose one with --sheet"):
        read(path)
    assert len(read(path, sheet="second")) == 7
    frame, named = pd.DataFrame({"a": [1.5, 2.5], "broke": [0, 1]}), ReadOptions(label_column="broke")
    for source in (frame, read_series(frame)):
        with pytest.raises(jaxtsad.InputError, match="name it with --label-column"):
            read_labels(source)
    assert (
        read_labels(frame, options=named).tolist()
        == read_labels(read_series(frame, named)).tolist()
        == [0, 1]
    )


SCHEDULE = {"model.schedule": "linear"}
RELEASED = {"model.revise": True, "model.reviser": "released", "window": 100, "model.guidance_tokens": 16}
# The method, settings that it refuses, the advice, and each way to follow it.
SETTINGS = [
    ("onestep", {"window": 20}, "must be at most 10, since", [{"score.stride": 10}]),
    ("ddmt", {"window": 20}, r"must be at most window \(20\)", [{"score.stride": 20}]),
    (
        "imdiffusion",
        {"model.task": "forecasting", "window": 30},
        "must be at most 15",
        [{"score.stride": 15}],
    ),
    ("onestep", {"score.noise_steps": ()}, "needs at least one step", [{"score.noise_steps": (500,)}]),
    ("onestep", {"score.memory_lengths": (64, 16)}, "must rise", [{"score.memory_lengths": (16, 64)}]),
    ("ddmt", {"model.width": 30, "model.heads": 4}, "a multiple of model.heads", [{"model.width": 32}]),
    (
        "ddmt",
        SCHEDULE | {"model.beta_end": 0.9, "model.diffusion_steps": 1000},
        "lower model.beta_end or",
        [{"model.beta_end": 0.02}, {"model.diffusion_steps": 20, "score.noise_step": 10}],
    ),
    (
        "ddmt",
        SCHEDULE | {"model.beta_start": 1e-20, "model.beta_end": 1e-20},
        "raise model.beta_start and",
        [{"model.beta_start": 1e-4, "model.beta_end": 0.02}],
    ),
    (
        "deanomaly",
        {"model.decomposition": "fast_robust_stl", "model.period": 70},
        "twice model.period",
        [{"window": 140}],
    ),
    (
        "deanomaly",
        {"model.reviser_heads": 5},
        "multiple of model.reviser_heads",
        [{"model.reviser_heads": 4}],
    ),
    ("diffusion", {"model.multipliers": ()}, "at least one level", [{"model.multipliers": (1,)}]),
    ("deanomaly", RELEASED | {"window": 120}, r"window \(120\) must be a square", [{"window": 121}]),
    ("deanomaly", RELEASED | {"model.graph": False}, "set model.reviser=paper", [{"model.reviser": "paper"}]),
    (
        "autoencoder",
        {"model.autoencoder.sigmoid": True, "data.scaling": "robust"},
        "set it to false, or use",
        [{"model.autoencoder.sigmoid": False}, {"data.scaling": "minmax", "data.scale_factor": 1}],
    ),
    (
        "diffusion",
        {"score.start": "noise", "model.diffusion_steps": 200},
        "must equal model.diffusion_steps",
        [{"train.noise_step": 200}],
    ),
]


@pytest.mark.parametrize(
    ("method", "settings", "advice", "ways"), SETTINGS, ids=[case[2] for case in SETTINGS]
)
def test_advice_on_settings(method, settings, advice, ways):
    with pytest.raises(jaxtsad.InputError, match=advice):
        jaxtsad.get_config(method, overrides=settings)
    for way in ways:
        assert jaxtsad.get_config(method, overrides=settings | way).method == method


@pytest.fixture(scope="module")
def files(tmp_path_factory, run):
    """A working folder with rows, a model of them, and a model of two entities."""
    with contextlib.chdir(tmp_path_factory.mktemp("advice")), pytest.MonkeyPatch.context() as patch:
        patch.setitem(METHODS, "toy", "tests.toy:TOY")
        rows = pd.DataFrame(waves(600), columns=list("abc"))
        rows.to_csv("rows.csv", index=False)
        pathlib.Path("r.toml").write_text("[a]\nmute = true\n")
        rows.assign(label=1).to_csv("labelled.csv", index=False)
        rows.assign(label=np.arange(600) > 590).to_csv("labels.csv", index=False)
        rows.assign(b="wat").to_csv("worded.csv", index=False)
        rows.assign(d=1.5).to_csv("wide.csv", index=False, header=False)
        pd.concat([rows.assign(host=name) for name in "xy"]).to_csv("hosts.csv", index=False)
        run("fit", "rows.csv", "--out", "model", "--method", "toy")
        run("score", "model", "rows.csv", "--out", "scores.csv")
        jaxtsad.EntityDetector("host", dict.fromkeys("xy", jaxtsad.load("model"))).save("fleet")
        yield


DETECT = "detect rows.csv --method toy --train-rows"
# A command that is refused, the advice, and each command that follows it.
COMMANDS = [
    (f"{DETECT} 601", "--train-rows must be from 1 to the 600", [f"{DETECT} 600"]),
    (f"{DETECT} 600 --set window", "--set takes KEY=VALUE", [f"{DETECT} 600 --set window=8"]),
    (
        f"{DETECT} 600 --set compute.kernels=triton",
        "set it to auto",
        [f"{DETECT} 600 --set compute.kernels=auto"],
    ),
    (
        "fit labelled.csv -o other --method toy",
        "set data.exclude_labelled=false",
        ["fit labelled.csv -o other --method toy --set data.exclude_labelled=false"],
    ),
    (
        "score model wide.csv",
        "with --columns or --drop",
        ["score model wide.csv --columns 0,1,2", "score model wide.csv --drop 3"],
    ),
    ("score model worded.csv", "name the word with --missing", ["score model worded.csv --missing wat"]),
    (
        "score model rows.csv --labels labels.csv",
        "add --report, or run `jaxtsad evaluate`",
        [
            "score model rows.csv --labels labels.csv --report r.html",
            "evaluate scores.csv --labels labels.csv",
        ],
    ),
    ("score model rows.csv labels.csv", "add --share", ["score model rows.csv labels.csv --share"]),
    (
        "score model rows.csv --share --labels labels.csv",
        "leave out --labels",
        ["score model rows.csv --share"],
    ),
    (
        "score model hosts.csv --by host",
        "fit it with --by",
        [
            "fit hosts.csv -o each --by host --method toy --set train.steps=0",
            "score each hosts.csv --by host",
        ],
    ),
    ("export fleet", "give --entity, one of 'x'", ["export fleet --entity x"]),
    (
        "update model -o newer",
        "give a file of them, or --rules alone",
        ["update model -o newer --rules r.toml"],
    ),
    (
        f"{DETECT} 600 --rules r.toml --set events.band=false",
        "set events.band=true",
        [f"{DETECT} 600 --rules r.toml --set events.band=true"],
    ),
    ("export model --entity x", "leave out --entity", ["export model"]),
    (
        "evaluate scores.csv --labels labels.csv --skip-rows 600",
        "must be from 0 to 599",
        ["evaluate scores.csv --labels labels.csv --skip-rows 500"],
    ),
]


@pytest.mark.parametrize(("command", "advice", "ways"), COMMANDS, ids=[case[1] for case in COMMANDS])
def test_advice_on_commands(files, run, command, advice, ways):
    assert advice in run(*command.split(), code=2).stderr
    for way in ways:
        run(*way.split())


def test_advice_on_the_arguments_of_fit(files, tmp_path):
    def interrupt(step, params):
        os.kill(os.getpid(), signal.SIGTERM)

    with pytest.raises(jaxtsad.InputError, match="fit without `by`"):
        fit_toy("hosts.csv", by="host", callback=print)
    with pytest.raises(jaxtsad.InputError, match="needs the checkpoint_dir"):
        fit_toy("rows.csv", resume=True)
    with pytest.raises(jaxtsad.TrainingError, match=r"run again with --resume \(resume=True\)"):
        fit_toy("rows.csv", checkpoint_dir=tmp_path / "checkpoints", callback=interrupt)
    with pytest.raises(jaxtsad.InputError, match="finish its training with `fit --resume`"):
        jaxtsad.load(tmp_path)
    with pytest.raises(jaxtsad.InputError, match="that run had another seed"):
        fit_toy("rows.csv", checkpoint_dir=tmp_path / "checkpoints", resume=True, seed=1)
    fit_toy("rows.csv", checkpoint_dir=tmp_path / "checkpoints", resume=True).save(tmp_path)
    assert jaxtsad.load(tmp_path).threshold == jaxtsad.load("model").threshold


def test_advice_on_entities_and_on_an_older_models_band(files):
    options = ReadOptions(by="host")
    with pytest.raises(jaxtsad.InputError, match="use read_entities"):
        read_series("hosts.csv", options)
    assert list(read_entities("hosts.csv", options)) == ["x", "y"]
    model = jaxtsad.load("model").with_settings({"events.band": False}).model
    older = jaxtsad.Detector(model._replace(calibration=model.calibration._replace(band=None, bars=None)))
    with pytest.raises(jaxtsad.InputError, match=r"set events\.band=true"):
        len(older.stream().push(waves(50)).expected)
    assert older.with_settings({"events.band": True}).stream().push(waves(50)).expected.shape[1] == 3


def test_advice_on_a_loss_that_is_not_finite():
    def loss(config, params, window, key, epoch):
        return jax.numpy.exp(TOY.phases(config)[0].loss(config, params, window, key, epoch))

    touchy = dataclasses.replace(TOY, phases=lambda config: [jaxtsad.Phase("all", loss, 20)])
    with pytest.raises(jaxtsad.TrainingError, match=r"not finite at step.*lower train.learning_rate"):
        fit_toy(waves(600), {"train.learning_rate": 1e3}, touchy)
    assert np.isfinite(fit_toy(waves(600), method=touchy).threshold)
    wild = 300 * waves(50)
    with pytest.raises(jaxtsad.TrainingError, match=r"never finite: lower train.learning_rate or data.clip"):
        fit_toy(waves(600), method=touchy, validation=wild)
    assert np.isfinite(fit_toy(waves(600), {"data.clip": 2}, touchy, validation=wild).threshold)
