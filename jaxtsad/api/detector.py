"""A fitted detector."""

import functools
import json
import os
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from ml_collections import ConfigDict

from jaxtsad.api.bands import with_band
from jaxtsad.api.batch import batch_driver, score_all
from jaxtsad.api.exclusions import mark_excluded, read_incidents
from jaxtsad.api.result import Result
from jaxtsad.api.rules import checked_rules, without_quiet_periods
from jaxtsad.api.stream import Stream, live_driver
from jaxtsad.config.checking import flatten
from jaxtsad.config.defaults import SCORE_TIME_SECTIONS
from jaxtsad.data.encoding import Encoder
from jaxtsad.data.splitting import Split
from jaxtsad.errors import InputError, logger
from jaxtsad.events.operator_rules.parsing import parse_rules, rules_as_text
from jaxtsad.io import read_for_model, read_matching
from jaxtsad.io.segments import as_segments
from jaxtsad.methods.configs import with_overrides
from jaxtsad.methods.record import Method, Params, optional_kernels
from jaxtsad.methods.registry import METHODS, get_method
from jaxtsad.runtime.forks import refuse_fork
from jaxtsad.runtime.hosts import check_same, together
from jaxtsad.runtime.sharding import check_kernels, device_mesh
from jaxtsad.scoring.band.running import band_stages
from jaxtsad.scoring.band.scorer import BandScorer
from jaxtsad.scoring.band.stage import BandStage
from jaxtsad.scoring.calibration import calibrate
from jaxtsad.scoring.driver import Driver
from jaxtsad.scoring.model import Model, device_stages
from jaxtsad.scoring.scorer import Scorer
from jaxtsad.scoring.single_windows import read_window, score_single_windows
from jaxtsad.scoring.stages.windows import Windows
from jaxtsad.scoring.thresholds import start_threshold
from jaxtsad.storage.packing import checksum

_NO_MESH = jax.sharding.AbstractMesh((), ())


class Detector:
    """Scores series with a trained method. `fit` and `load` make one, and it never changes afterwards.

    A detector pickles, for joblib and Dask. To keep one across releases, use `save`. JAX cannot run in a
    process that was forked after it started, so such a worker gets an `InputError`: use `spawn`.

    Examples:
        >>> detector.score(test).scores.shape, detector.lookahead
        ((1000,), 128)
    """

    def __init__(self, model: Model) -> None:
        self.model = model

    def __repr__(self) -> str:
        return f"Detector({self.method.name}, {len(self.columns)} channels, threshold {self.threshold:.4g})"

    def __getstate__(self) -> Model:
        """For pickle: plain data, without the compiled programs. Unpickling does not start JAX."""
        method: Any = self.method
        if method.name in METHODS and get_method(method.name) is method:
            method = method.name
        return self.model._replace(method=method, params=jax.device_get(self.params))

    def __setstate__(self, model: Model) -> None:
        self.model = model._replace(method=get_method(model.method))

    @property
    def method(self) -> Method:
        """The record of the method."""
        return self.model.method

    @property
    def config(self) -> ConfigDict:
        """A copy of the settings. `with_settings` changes them."""
        return ConfigDict(self.model.config.to_dict()).lock()

    @property
    def params(self) -> Params:
        """The weights, as a tree of arrays."""
        return self.model.params

    @property
    def columns(self) -> tuple[str, ...]:
        """The channels' names, in the order that the scorer takes them."""
        return self.model.encoder.columns

    @property
    def named(self) -> bool:
        """Whether the training input named its columns, so that they are matched by name."""
        return self.model.encoder.named

    @property
    def window(self) -> int:
        """The rows that the network sees at once."""
        return self.model.config.window

    @property
    def threshold(self) -> float:
        """The score above which a row is flagged; a streaming threshold starts here."""
        return float(self.model.calibration.threshold_state["threshold"])

    @property
    def calibration_scores(self) -> np.ndarray:
        """The scores of the training rows from which the threshold was set."""
        return self.model.calibration.scores

    @property
    def rules(self) -> dict[str, Any]:
        """A copy of the rules. `with_rules` changes them."""
        return json.loads(self.model.rules or "{}")

    @property
    def lookahead(self) -> int:
        """The most later rows that a score waits for, once the first window is full."""
        return self.scorer.lookahead

    @functools.cached_property
    def scorer(self) -> Scorer:
        """The whole score as a pure function and a pytree, for your own `jit`."""
        refuse_fork()
        preprocessing = self.model.encoder.preprocessor(on_device=True)
        stages = {"preprocessing": preprocessing, **device_stages(self.model)}
        # It may first be asked for inside a trace, or under a mesh that it must outlive.
        with jax.core.eval_context(), jax.sharding.use_abstract_mesh(_NO_MESH):
            return Scorer(jax.device_put(stages))

    @functools.cached_property
    def band(self) -> BandScorer:
        """The scorer's branch that gives each cell's expected value and bounds. It is pure too."""
        refuse_fork()
        model, encoder = self.model, self.model.encoder
        band = model.calibration.band or with_band(model.calibration, encoder, model.reference).band
        assert band is not None
        stages = band_stages(encoder, BandStage(band, optional_kernels(model.config)))
        stages["preprocessing"] = encoder.preprocessor(on_device=True)
        with jax.core.eval_context(), jax.sharding.use_abstract_mesh(_NO_MESH):
            return BandScorer(jax.device_put(stages))

    @together()
    def score(self, data: Any, *, first_row: int | None = None) -> Result:
        """Scores every row, on all devices.

        Every row gets one finite score, even in an input that is shorter than a window. A missing cell is
        filled with its channel's last value, and adds nothing to the score. A new length compiles nothing,
        and the memory beyond input and output does not grow with the rows. If training had no dates, later
        dates are copied to the output and not used.

        Args:
            data: (rows, channels) as an array, a DataFrame or a path.
            first_row: where rows without dates start, counted from the first training row. By default
                they follow the training rows; pass 0 to score those again.
        """
        refuse_fork()
        return score_all([self.model], self._driver, [read_for_model(self.model.encoder, data)], first_row)[0]

    def score_windows(self, windows: Any, key: jax.Array) -> jax.Array:
        """Scores each window on its own. It is pure, so it works in `jit`, `vmap`, `pmap` and `shard_map`.

        It leaves out the time of day, drift, smoothing and the threshold. So it is less accurate than
        `scorer`, and `threshold` does not apply to it.

        Args:
            windows: raw (batch, window, channels) values. NumPy input is scaled in float64, and JAX input in
                its own precision.
            key: of the noise.

        Returns:
            (batch, window) scores.
        """
        refuse_fork()
        if np.shape(windows)[1:] != (self.window, len(self.columns)):
            wanted = f"(batch, {self.window}, {len(self.columns)})"
            raise InputError(f"windows must have the shape {wanted}, not {np.shape(windows)}")
        if not isinstance(windows, jax.Array) and len(windows):
            preprocessor = self.model.encoder.preprocessor()
            rows = [read_window(preprocessor, window) for window in np.asarray(windows, np.float64)]
            windows = jax.tree.map(lambda *fields: np.stack(fields), *rows)
        return score_single_windows(self.scorer.stages, windows, key)

    def stream(
        self,
        state: str | os.PathLike[str] | None = None,
        *,
        first_row: int | None = None,
        events: bool = False,
    ) -> Stream:
        """A new stream, or the one that `Stream.save` wrote to `state`.

        Args:
            state: a file from this detector, or from an earlier or later `update` of it.
            first_row: as for `score`.
            events: whether to follow events from push to push, in each result's `changes`.
        """
        refuse_fork()
        stream = Stream(self.model, self._live_driver, first_row, events)
        if state is not None:
            stream.restore(state)
        return stream

    def with_settings(self, overrides: Mapping[str, Any]) -> "Detector":
        """The same weights under other `score.*`, `threshold.*`, `events.*` or `compute.*` settings.

        The threshold is set again from the training rows that the model keeps.

        Examples:
            >>> detector.with_settings({"threshold.q": 0.001}).threshold > detector.threshold
            True
        """
        model = self.model
        config, before = with_overrides(model.config, overrides, model.method), flatten(model.config)
        changed = [key for key, value in flatten(config).items() if value != before[key]]
        for key in changed:
            if key.split(".")[0] not in SCORE_TIME_SECTIONS:
                sections = ", ".join(f"{section}.*" for section in SCORE_TIME_SECTIONS)
                raise InputError(f"{key} is fixed by training: only {sections} can change without a new fit")
        checked_rules(model.rules, self.columns, model.encoder.clock.dated, config.events)
        if all(key.startswith(("threshold.", "events.")) and key != "threshold.source" for key in changed):
            state = start_threshold(config.threshold, model.calibration.scores)
            calibration = model.calibration._replace(threshold_state=state)
            if config.events.band and calibration.band is None:
                calibration = with_band(calibration, model.encoder, model.reference)
            return Detector(model._replace(config=config, calibration=calibration))
        return recalibrated(model._replace(config=config))

    def with_rules(self, rules: Mapping[Any, Any] | str | os.PathLike[str] | None) -> "Detector":
        """The same detector under other rules, which shape its events and leave its scores alone.

        Args:
            rules: a table of keys for each channel or pattern of names, and a list of periods under "quiet";
                or the path of a TOML file that holds them. They replace all earlier rules, so None
                removes those.

        Examples:
            >>> detector.with_rules({"0": {"direction": "down"}}).rules
            {'0': {'direction': 'down'}}
        """
        text, model = rules_as_text(rules), self.model
        if text and not model.config.events.band:
            parse_rules(text, self.columns)  # A fault should not wait for the band to be fitted.
            logger.warning("rules act on the band, so events.band is now true, which may change other events")
            model = self.with_settings({"events.band": True}).model
        checked_rules(text, self.columns, model.encoder.clock.dated, model.config.events)
        return Detector(model._replace(rules=text))

    def with_params(self, params: Params) -> "Detector":
        """The same settings with other weights, such as those of an earlier step, recalibrated."""
        return recalibrated(
            self.model._replace(params=params, lineage=self.model.lineage._replace(origin=""))
        )

    @together()
    def update(
        self, rows: Any, *, exclude: Any = None, first_row: int | None = None, progress: bool = True
    ) -> "Detector":
        """A new detector, to which these rows are normal too. It needs none of the earlier input.

        A model keeps its latest training rows: as many as after its fit, but at least 1,024 and twice its
        largest update, and at most `score.calibration_rows`. The oldest make room for the new ones. The
        scaling, profiles, memory, band and threshold are then learned again, and a network trains on from its
        weights for a tenth of its steps. Rows that are sent twice count once. Rows that do not follow the
        model's own must fill a window.

        If one of the rows still lies far outside the new band, as in a short burst, the model notes how large
        and how long that departure was. A later one of that channel, in that direction, raises no event
        unless it is about half as large or as long again. The note lapses when the model drops those rows.

        Args:
            rows: as for `fit`: an array, a DataFrame or a path, or a list of them.
            exclude: known incidents among them, as for `fit`.
            first_row: as for `score`.
            progress: whether to draw a bar while a network trains, when stderr is a terminal.

        Examples:
            >>> detector.update(test[:400]).save("model")
        """
        from jaxtsad.api.updating.refitting import updated_model  # Training takes a second to import.

        refuse_fork()
        segments = [read_matching(item, self.columns, self.named) for item in as_segments(rows)]
        segments = mark_excluded(segments, read_incidents(exclude))
        segments = without_quiet_periods(segments, parse_rules(self.model.rules, self.columns))
        return Detector(updated_model(self.model, segments, first_row, progress))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a model folder. An earlier model there stays whole until the new one is.

        A model holds some of its training rows, so share it as you would share those. Saving never replaces a
        folder that is not a model.

        The arrays go to a new `arrays-*` folder and are synced. Then the one JSON file that names them and
        holds their checksum is replaced. Nothing is locked, so a reader gets the old model or the new one,
        and of two writers the later one wins whole. Arrays that a killed or overtaken writer left are removed
        by the first save an hour later, so a save that takes longer than that fails.

        Args:
            path: a local folder, `gs://BUCKET/FOLDER` (the `gcs` extra) or `s3://BUCKET/FOLDER` (the `s3`
                extra). A bucket's arrays pass through the local temporary folder.
        """
        from jaxtsad.api.saving.models import write_model  # Orbax takes a second to import.

        write_model(path, self.model)

    @functools.cached_property
    def _driver(self) -> Driver:
        return batch_driver([self.model], device_mesh())

    @functools.cached_property
    def _live_driver(self) -> Driver:
        return live_driver(self.model)


def recalibrated(model: Model) -> Detector:
    """The detector of a model whose settings, weights or kept rows have changed."""
    fresh = calibrated_detector(
        model.method, model.config, model.seed, model.encoder, model.params, model.reference
    )
    return Detector(model._replace(params=fresh.params, calibration=fresh.model.calibration))


def calibrated_detector(
    method: Method, config: ConfigDict, seed: int, encoder: Encoder, params: Params, reference: Split
) -> Detector:
    """The detector of trained parameters, with its readout and threshold set from `reference`."""
    refuse_fork()
    params = jax.device_put(params)
    check_kernels(config.compute.kernels)
    check_same(lambda: {"training data": checksum(reference), **flatten(config)})
    windows = Windows.of(method, config, params, seed, len(encoder.columns))
    calibration = with_band(calibrate(config, windows, reference, device_mesh()), encoder, reference)
    return Detector(Model(method, config, seed, encoder, params, reference, calibration))
