"""Hosts on loopback that each score a share, against one process that scores everything."""

import contextlib
import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxtsad
from jaxtsad.cli import app
from jaxtsad.methods.registry import METHODS
from tests.methods.tiny import tiny_config
from tests.runtime.launching import assert_succeeded, launch
from tests.toy import TIMED, fit_toy, waves

pytestmark = pytest.mark.xdist_group("shares")
METHOD, ROWS = TIMED, 700
SPLIT = {
    "csv": ["toy", "plain.in.csv"],
    "backwards": ["toy", "backwards.in.csv", "--set", "threshold.kind=streaming_spot"],
    "parquet": ["toy", "rows.parquet"],
    "npy": ["toy", "rows.npy", "--first-row", "3"],
    "drift": ["default", "plain.in.csv"],
    "files": ["toy", "0.in.csv", "1.in.csv", "2.in.csv"],
    "interleaved": ["entities", "interleaved.parquet"],
    "sorted": ["entities", "sorted.in.csv"],
}
WHOLE = {
    "packed": ["toy", "rows.csv.gz"],
    "quoted": ["toy", "quoted.in.csv"],
    "ambiguous": ["toy", "ambiguous.in.csv"],
    "few": ["toy", "few.in.csv.gz"],
    "packed entities": ["entities", "sorted.csv.gz"],
}
FAULTY = {"ragged": ["toy", "ragged.in.csv"], "stranger": ["entities", "stranger.in.csv"]}


def table(rows, first=0, seed=0):
    """Two waves and a running total."""
    frame = pd.DataFrame(waves(rows, seed=seed, first=first), columns=["a", "b", "total"])
    frame["total"] = (frame["total"] + 4).cumsum() + 4 * first
    frame.insert(0, "time", pd.date_range("2024-01-01", periods=first + rows, freq="h")[first:])
    return frame


def machines(rows, first=0):
    parts = [table(rows, first, seed).assign(host=f"00{seed}") for seed in range(4)]
    return pd.concat(parts, ignore_index=True)


def write_inputs():
    rows = table(ROWS, 300, seed=1)
    rows.loc[ROWS // 2 - 20 : ROWS // 2 + 20, "total"] = np.nan  # Its next rate needs the other host's rows.
    rows.loc[200:, "a"] += np.linspace(0, 1, ROWS - 200)
    rows.loc[[100, 600], "b"] += 30
    for name in ("plain.in.csv", "rows.csv.gz"):
        rows.to_csv(name, index=False)
    rows[::-1].to_csv("backwards.in.csv", index=False)
    rows.set_index("time").to_parquet("rows.parquet", row_group_size=64)
    np.save("rows.npy", rows.iloc[:, 1:].to_numpy())
    rows[:1].to_csv("few.in.csv.gz", index=False)
    rows.assign(remarks="two\n1,2,3,4,lines").to_csv("quoted.in.csv", index=False)
    # Only the last share shows that the day comes first.
    days = pd.date_range("2024-03-12 14:00", periods=ROWS, freq="min").strftime("%d/%m/%Y %H:%M")
    rows.assign(time=days).to_csv("ambiguous.in.csv", index=False)
    with open("ragged.in.csv", "w") as file:
        file.write(rows[:650].to_csv(index=False) + "1,2\n" + rows[650:].to_csv(index=False, header=False))
    for number, part in enumerate([rows[:170], rows[170:520], rows[520:]]):
        part.to_csv(f"{number}.in.csv", index=False)
    fleet = machines(ROWS // 4, 300)
    fleet.loc[[90, 600], "b"] += 30
    for name in ("sorted.in.csv", "sorted.csv.gz"):
        fleet.to_csv(name, index=False)
    zoned = fleet.assign(time=fleet["time"].dt.tz_localize("Asia/Tokyo"))
    zoned.sort_values("time", ascending=False).to_parquet(
        "interleaved.parquet", index=False, row_group_size=50
    )
    fleet.replace({"003": "004"}).to_csv("stranger.in.csv", index=False)


@pytest.fixture(scope="module", params=[(1, 1), pytest.param((2, 2, 2), marks=pytest.mark.slow)], ids=str)
def hosts(request, tmp_path_factory):
    """What each host did, with the working folder set to the one that they shared."""
    folder = tmp_path_factory.mktemp("shares")
    with contextlib.chdir(folder), pytest.MonkeyPatch.context() as patch:
        patch.setitem(METHODS, "toy", f"{__name__}:METHOD")
        write_inputs()
        fit_toy(table(300), method=METHOD).save("toy")
        fit_toy(machines(300), method=METHOD, by="host").save("entities")
        jaxtsad.fit(table(300), config=tiny_config("onestep")).save("default")
        (folder / "cases.json").write_text(json.dumps(SPLIT | WHOLE | FAULTY))
        assert_succeeded(launch("tests.api.shares.on_hosts", folder, devices=request.param))
        yield [json.loads((folder / f"host{host}.json").read_text()) for host in range(len(request.param))]


def parts(name, hosts, suffix):
    return [f"{name}-{host:05}-of-{len(hosts):05}.{suffix}" for host in range(len(hosts))]


def joined(name, hosts):
    frames = []
    for path in parts(name, hosts, "csv"):
        with contextlib.suppress(FileNotFoundError):  # A host may have no share.
            frames.append(pd.read_csv(path, dtype={"host": str}))
    return pd.concat(frames).sort_values(["file", "row"] if name == "files" else "row", ignore_index=True)


def alone(*arguments):
    run = CliRunner().invoke(app, ["score", *arguments, "--out", "whole.csv", "--events", "whole.jsonl"])
    assert run.exit_code == 0, run.output
    return pd.read_csv("whole.csv", dtype={"host": str}).rename_axis("row").reset_index()


@pytest.mark.parametrize("name", SPLIT | WHOLE)
def test_the_parts_join_to_the_output_of_one_process(hosts, name):
    assert [host[name]["code"] for host in hosts] == [0] * len(hosts), hosts[0][name]["notes"]
    model, *arguments = (SPLIT | WHOLE)[name]
    if name == "files":
        whole = pd.concat([alone(model, file).assign(file=file) for file in arguments], ignore_index=True)
    else:
        whole = alone(model, *arguments)
    pd.testing.assert_frame_equal(joined(name, hosts), whole, check_like=True, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("name", [*SPLIT, "frame"])
def test_each_host_reads_and_transfers_at_most_60_percent_of_the_rows(hosts, name):
    for step in ("read", "sent", "fetched"):
        counts = [host[name][step] for host in hosts]
        assert sum(counts) == ROWS and max(counts) <= 0.6 * ROWS


@pytest.mark.parametrize("name", WHOLE)
def test_a_file_that_cannot_be_split_is_read_whole_with_a_warning(hosts, name):
    assert "cannot be read in shares" in hosts[0][name]["notes"]
    assert max(host[name].get("sent", 0) for host in hosts) <= 0.6 * ROWS


@pytest.mark.parametrize("name", ["sorted", "interleaved"])
def test_the_events_of_entities_are_those_of_one_process(hosts, name):
    alone(*SPLIT[name])
    found = pd.concat(pd.read_json(path, lines=True) for path in parts(name, hosts, "jsonl"))
    found, whole = (
        events.sort_values(["host", "start", "kind"], ignore_index=True)
        for events in (found, pd.read_json("whole.jsonl", lines=True))
    )
    assert len(whole) >= 2
    pd.testing.assert_frame_equal(found, whole, rtol=1e-3, check_dtype=False)


def test_the_events_of_a_stretch_count_the_rows_of_the_whole_series(hosts):
    events = pd.read_json(parts("drift", hosts, "jsonl")[-1], lines=True)
    assert ((events["start"] <= 600) & (events["end"] >= 600)).any()


def test_python_gives_each_host_its_stretch(hosts):
    whole = jaxtsad.load("toy").score("plain.in.csv").scores
    for host in hosts:
        first, scores = host["frame"]["first"], host["frame"]["scores"]
        np.testing.assert_allclose(scores, whole[first : first + len(scores)], rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize(("name", "words"), [("ragged", "line 652: 2 cells"), ("stranger", "no host '004'")])
def test_a_fault_in_one_share_stops_every_host(hosts, name, words):
    assert all(host[name]["code"] == 2 and words in host[name]["notes"] for host in hosts)


def test_one_process_takes_several_files_only_with_share(hosts):
    arguments = ["score", *SPLIT["files"], "--out", "one.csv.gz"]
    assert "add --share" in CliRunner().invoke(app, arguments).stderr
    assert CliRunner().invoke(app, [*arguments, "--share"]).exit_code == 0
    pd.testing.assert_frame_equal(pd.read_csv("one-00000-of-00001.csv.gz"), joined("files", hosts), rtol=1e-4)
