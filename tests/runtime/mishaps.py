"""What each of two hosts does for `test_hosts`. They meet every mishap in one life."""

import contextlib
import dataclasses
import io
import json
import os
import pathlib
import signal
import sys
import time

import jax
import numpy as np

import jaxtsad
from jaxtsad.cli import app
from jaxtsad.methods.registry import METHODS
from jaxtsad.runtime.hosts import join_pod
from jaxtsad.storage import locations
from tests.toy import TOY, fit_toy, waves

SHARED = pathlib.Path(sys.argv[1])
TRAIN, TEST = waves(600), waves(77, seed=1)
outcomes = {}


def attempt(name, act):
    try:
        outcomes[name] = act()
    except (jaxtsad.InputError, jaxtsad.TrainingError) as error:
        outcomes[name] = f"{type(error).__name__}: {error}"


def command(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as notes:
        code = app([*map(str, arguments), "--distributed"], standalone_mode=False)
    return {"code": code or 0, "out": out.getvalue(), "notes": notes.getvalue()}


def train_through_signals(host):
    def resume(callback):
        return fit_toy(TRAIN, checkpoint_dir=SHARED / "run", resume=True, callback=callback)

    def terminate(step, params):
        if host == 1 and step == 40:
            os.kill(os.getpid(), signal.SIGTERM)

    terminate(40, None)
    time.sleep(3)  # JAX's own handler passes the news on once a second.
    attempt("early signal", lambda: repr(resume(None)))
    attempt("late signal", lambda: repr(resume(terminate)))
    seen = {}
    detector = resume(seen.__setitem__)
    outcomes["resumed"] = {"steps": list(seen), "scores": detector.score(TEST).scores.tolist()}
    return detector


def disagree(host, detector):
    attempt("data", lambda: fit_toy(TRAIN + host * (np.arange(600) == 300)[:, None]))
    attempt("length", lambda: fit_toy(TRAIN[host:]))
    attempt("seed", lambda: fit_toy(TRAIN, seed=host))
    attempt("setting", lambda: fit_toy(TRAIN, {"train.batch_size": 6 + host}))
    attempt("fleet", lambda: jaxtsad.fit_fleet([TRAIN] * (2 + host), method=TOY))
    attempt("file", lambda: fit_toy("absent.csv" if host else TRAIN))
    attempt("checkpoints", lambda: fit_toy(TRAIN, checkpoint_dir=None if host else SHARED / "other"))
    attempt("folder", lambda: fit_toy(TRAIN, checkpoint_dir="own"))
    attempt("data to score", lambda: detector.score(TEST[host:]))
    attempt("file to score", lambda: detector.score("absent.csv" if host else TEST))
    attempt("score setting", lambda: detector.with_settings({"score.stride": 1 + host}))
    attempt("save", lambda: detector.save(SHARED / "train.npy" / "model"))


def main():
    join_pod()
    host, locations._PROBE_SECONDS, METHODS["toy"] = jax.process_index(), 1, "tests.toy:TOY"
    detector = train_through_signals(host)
    disagree(host, detector)

    detector.save(SHARED / "model")
    if host == 1:
        outcomes["alone"] = np.asarray(jaxtsad.load(SHARED / "model").scorer(TEST).scores).tolist()
    fleet = jaxtsad.fit_fleet([waves(300, seed=seed) for seed in range(3)], method=TOY)
    outcomes["members"] = [result.scores.tolist() for result in fleet.score([TEST] * 3)]
    primed = dataclasses.replace(
        TOY, prime=lambda config, params, rows: params | {"bias": params["bias"] + host}
    )
    outcomes["primed"] = fit_toy(TRAIN, {"train.steps": 0}, primed).params["bias"].tolist()

    train, model = SHARED / "train.npy", SHARED / "fitted"
    outcomes["fit command"] = command("fit", train, "--method", "toy", "--out", model)
    outcomes["score command"] = command("score", model, train)
    command("detect", train, "--method", "toy", "--train-rows", 600, "--out", "scores.csv")
    outcomes["failed command"] = command("score", model, "scores.csv")
    (SHARED / f"host{host}.json").write_text(json.dumps(outcomes))


main()
