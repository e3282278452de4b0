"""One fit, measured under each variant and protocol."""

import dataclasses
import hashlib
import pathlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from ml_collections import ConfigDict

import jaxtsad
from benchmarks.accuracy import protocols
from benchmarks.accuracy.baselines import BASELINES, baseline_config, fit_baseline, result_from
from benchmarks.accuracy.folders import FileCase
from benchmarks.accuracy.protocols import PICKS_EPOCH, PROTOCOLS, Figures
from jaxtsad.config.checking import flatten
from jaxtsad.data.generator import inject
from jaxtsad.errors import InputError
from jaxtsad.io.datasets import Case, Cause
from jaxtsad.metrics import channel_hit_rate, evaluate

_FILE_FIGURES = ("vus_pr", "auc_pr")  # A folder holds many series, so its records keep few figures.
_SCORE_TIME = ("score.", "threshold.")


def contaminate(case: Case, share: float, seed: int) -> Case:
    """`case` with the generator's anomalies in a share of its training rows."""
    if not share:
        return case
    values, _ = inject(case.train.values, share, np.random.default_rng(seed))
    return dataclasses.replace(case, train=dataclasses.replace(case.train, values=values))


def hit_rates(channel_scores: np.ndarray, causes: Sequence[Cause]) -> Figures:
    """The channel hit rate over anomalous rows, and over events by their summed (rows, channels) scores."""
    events = [channel_scores[cause.start : cause.stop] for cause in causes]
    blamed = np.array([np.isin(np.arange(channel_scores.shape[1]), cause.channels) for cause in causes])
    by_row = np.repeat(blamed, [len(event) for event in events], axis=0)
    return {
        "hit_rate": channel_hit_rate(np.concatenate(events), by_row),
        "event_hit_rate": channel_hit_rate([event.sum(0) for event in events], blamed),
    }


class Variants:
    """A detector under other score-time settings. The network sees the test rows again only if it must."""

    def __init__(self, detector: Any, case: Case) -> None:
        self.detector, self.test = detector, case.test
        self.first_row = case.first_row if isinstance(case, FileCase) else None
        self.channel_scores: dict[str, np.ndarray] = {}

    def score(self, overrides: Mapping[str, Any]) -> tuple[Any, jaxtsad.Result]:
        detector = self.detector.with_settings(overrides)
        later = ("threshold.", "score.smoothing")
        key = repr([item for item in flatten(detector.config).items() if not item[0].startswith(later)])
        if key in self.channel_scores:
            return detector, result_from(detector, self.channel_scores[key], self.test)
        result = detector.score(self.test, first_row=self.first_row)
        if not detector.config.score.get("memory_lengths"):  # A memory adds what channel scores do not hold.
            self.channel_scores[key] = result.channel_scores
        return detector, result


@dataclasses.dataclass(frozen=True)
class Trial:
    """A method or baseline on one series with one seed.

    Attributes:
        cache: where fitted methods are kept.
        on_step: hears of the steps done, at each validation.
    """

    method: str
    config: ConfigDict
    case: Case
    seed: int
    protocols: Sequence[str] = ()
    cache: pathlib.Path | None = None
    on_step: Callable[[int], None] | None = None

    def run(self, variants: Mapping[str, Mapping[str, Any]]) -> Iterator[tuple[str, Figures]]:
        """Each variant's name and figures."""
        case = self.case
        for name in set(self.protocols) & set(protocols.NEED_VALIDATION):
            if case.validation is None:
                raise InputError(f"the {name} protocol needs a labelled validation split, as neurips-ts has")
        fitted, picked, step = self._fit()
        ordinary = Variants(fitted, case)
        at_best_epoch = ordinary if picked is fitted else Variants(picked, case)
        for variant, overrides in variants.items():
            scored = ordinary.score(overrides)
            figures = self._measure(scored[1]) | self._blame(scored[1])
            for name in self.protocols:
                used = at_best_epoch.score(overrides) if name == PICKS_EPOCH else scored
                own = PROTOCOLS[name].measure(*used, case, self.seed)
                own |= {"step": step} if name == PICKS_EPOCH else {}
                figures |= {f"{name}.{key}": value for key, value in own.items()}
            yield variant, figures

    def _measure(self, result: jaxtsad.Result) -> Figures:
        if not isinstance(self.case, FileCase):
            return evaluate(self.case.labels, result.scores, result.flags)
        figures = evaluate(self.case.labels, result.scores, window=self.case.buffer)
        return {name: figures[name] for name in _FILE_FIGURES}

    def _blame(self, result: jaxtsad.Result) -> Figures:
        case = self.case
        if not case.causes:
            return {}
        zscores = fit_baseline("zscore", case.train, baseline_config({})).scorer(case.test.values)
        plain = {f"zscore_{key}": value for key, value in hit_rates(zscores, case.causes).items()}
        return hit_rates(result.channel_scores, case.causes) | plain

    def _fit(self) -> tuple[Any, Any, int]:
        """The detector, then the one at the epoch that labels pick, and its step, if a protocol asks."""
        case, picking = self.case, PICKS_EPOCH in self.protocols
        if self.method in BASELINES:
            baseline = fit_baseline(self.method, case.train, self.config, self.seed)
            return baseline, baseline, 0
        folder = self.cache / self._fingerprint() if self.cache else None
        if folder and (folder / "final/model.json").is_file():
            if not picking:
                return (fitted := self._load(folder / "final")), fitted, 0
            for saved in folder.glob("step-*/model.json"):
                step = int(saved.parent.name.removeprefix("step-"))
                return self._load(folder / "final"), self._load(saved.parent), step
        epochs: list[tuple[int, Any]] = []

        def validated(step: int, params: Any) -> None:
            if picking:
                epochs.append((step, params))
            if self.on_step:
                self.on_step(step)

        fitted = jaxtsad.fit(
            case.train,
            config=self.config,
            overrides={"data.exclude_labelled": False},  # Labels reach metrics only.
            seed=self.seed,
            validation=case.validation,
            callback=validated,
        )
        step, picked = 0, fitted
        if epochs and case.validation is not None:
            step, picked = protocols.best_epoch(fitted, epochs, case.validation)
        if folder:
            fitted.save(folder / "final")
            if picking:
                picked.save(folder / f"step-{step}")
        return fitted, picked, step

    def _load(self, folder: pathlib.Path) -> jaxtsad.Detector:
        settings = {key: value for key, value in flatten(self.config).items() if key.startswith(_SCORE_TIME)}
        return jaxtsad.load(folder).with_settings(settings)

    def _fingerprint(self) -> str:
        """A name for all that the weights depend on. The picked epoch depends on how rows are scored, too."""
        free = ("threshold.",) if PICKS_EPOCH in self.protocols else _SCORE_TIME
        settings = [item for item in flatten(self.config).items() if not item[0].startswith(free)]
        train = self.case.train
        digest = hashlib.sha256(repr(settings).encode() + train.values.tobytes())
        digest.update(b"" if train.times is None else train.times.tobytes())
        return f"{self.method}-{self.case.name}-{self.seed}-{digest.hexdigest()[:12]}"
