"""The search for a tuned twin's fastest setup. It changes one choice at a time, and keeps what is faster."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

_CLOSE = 0.7  # A probe is short and noisy, so a setup with this share of the best rate still races.


class Setup(NamedTuple):
    """How a twin is run.

    Attributes:
        microbatch: the windows that a process takes at a time.
        tuned: whether the twin has our exact rearrangements.
        processes: a process for each core, in place of one process with a thread for each core.
        one_dnn: oneDNN's matrix products, in place of MKL's.
        compiled: `torch.compile` on the whole loss, or on a whole pass of the sampler and what precedes it.
        frozen: Inductor's freezing, which makes the weights constants, so it cannot train.
        channels_last: that layout for images and filters.
    """

    microbatch: int
    tuned: bool = False
    processes: bool = False
    one_dnn: bool = False
    compiled: bool = False
    frozen: bool = False
    channels_last: bool = False


class Probe(NamedTuple):
    """A short timing of a setup. `first_call_seconds` includes building and compiling the twin."""

    windows_per_second: float
    first_call_seconds: float


class Search:
    """The setups tried and skipped for one method and task.

    Args:
        probe: times a setup.
        cores: the processes of a setup that has several.
        batch: the windows of a training step, or None for scoring, where a microbatch can have any size.
        compile_seconds: once compiling has taken this long, further compiled setups are skipped. A
            microbatch larger than any tried is never skipped.
    """

    def __init__(
        self,
        probe: Callable[[Setup], Probe],
        cores: int,
        batch: int | None,
        compile_seconds: float = math.inf,
    ) -> None:
        self.probe, self.cores, self.batch, self.compile_seconds = probe, cores, batch, compile_seconds
        self.tried: dict[Setup, Probe] = {}
        self.skipped: dict[Setup, str] = {}

    def finalists(self, start: Setup, images: bool, compiles: bool) -> list[Setup]:
        """The fastest eager setup and the fastest compiled one, or only one of them if it is far ahead.

        Args:
            start: the likely best eager setup.
            images: whether the network has images, without which `channels_last` changes nothing.
            compiles: whether compiled setups are tried.
        """
        start, scores = self._fitted(start, start.microbatch), self.batch is None
        switches = ["channels_last"] * images + ["one_dnn"]
        found = [self._improve(start, [*switches, "processes"])]
        starts = [setup._replace(compiled=True, frozen=scores) for setup in (start, *found)]
        if compiles:
            found.append(self._improve(max(starts, key=self._rate), ["frozen"] * scores + switches))
        else:
            self.skipped[starts[1]] = "torch.compile was switched off to shorten the run"
        return [setup for setup in found if self._rate(setup) >= _CLOSE * max(map(self._rate, found))]

    def record(self) -> dict[str, Any]:
        return {
            "tried": [setup._asdict() | probe._asdict() for setup, probe in self.tried.items()],
            "skipped": [setup._asdict() | {"reason": reason} for setup, reason in self.skipped.items()],
        }

    def _improve(self, best: Setup, switches: Sequence[str]) -> Setup:
        self._rate(best)
        for switch in switches:
            other = best._replace(**{switch: not getattr(best, switch)})
            if switch == "processes":  # Each core keeps as many windows as it had.
                other = self._fitted(other, best.microbatch * self.cores ** (1 if best.processes else -1))
            best = max(best, other, key=self._rate)
        sizes = self._sizes(best)
        first = sizes.index(best.microbatch)
        for onwards in (sizes[first + 1 :], sizes[:first][::-1]):
            for size in onwards:
                if self._rate(best._replace(microbatch=size)) <= self._rate(best):
                    break
                best = best._replace(microbatch=size)
            if best.microbatch != sizes[first]:
                break
        return best

    def _sizes(self, setup: Setup) -> list[int]:
        if self.batch is None:
            return [2**power for power in range(20)]
        share = max(self.batch // (self.cores if setup.processes else 1), 1)
        return [size for size in range(1, share + 1) if share % size == 0]

    def _fitted(self, setup: Setup, wanted: float) -> Setup:
        return setup._replace(microbatch=min(self._sizes(setup), key=lambda size: abs(size - wanted)))

    def _rate(self, setup: Setup) -> float:
        """Windows a second, or 0 for a skipped setup."""
        if setup not in self.tried:
            spent = sum(probe.first_call_seconds for old, probe in self.tried.items() if old.compiled)
            sizes = [old.microbatch for old in self.tried if old.processes == setup.processes]
            if setup.compiled and spent > self.compile_seconds and setup.microbatch <= max(sizes):
                self.skipped[setup] = (
                    f"compiling had taken {spent:.0f} s, with a limit of {self.compile_seconds:g} s"
                )
                return 0.0
            self.tried[setup] = self.probe(setup)
        return self.tried[setup].windows_per_second
