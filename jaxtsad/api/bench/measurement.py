"""What the benchmark reports."""

import dataclasses


@dataclasses.dataclass(frozen=True, kw_only=True)
class Measurement:
    """One job of one method, on some number of devices. A figure that does not apply is None.

    Attributes:
        job: "train" or "score".
        compile_seconds: to trace, lower and compile the program, with no cache.
        per_second: windows trained, or rows scored by the jitted scorer, on all devices together.
        share_of_peak: the network's matrix products and convolutions, as a share of the devices' peak.
        memory_bytes: the most that the program holds on one device, by the compiler's plan.
        estimated: whether the figures come from a compiler, with nothing run.
        size: the windows in a training step, or the rows in a call of the scorer.
        per_second_range: of the slowest and the fastest timed call.
        host_per_second, host_per_second_range: rows through `Detector.score`, from NumPy to NumPy.
        compile_cpu_seconds: the processor time of `compile_seconds`, over all threads.
        operations: that a target runs one after another, in a training step or a call of the scorer.
        kernel_calls: how many of those operations are Pallas kernels.
        largest_gather: the values in the largest array that the target's devices all-gather.
        by_scope, by_source: shares of a TPU's estimated time, or of a GPU's operations, largest first.
            The first is by outermost name, such as a stage's. The second is by each operation's full name.
        note: what a reader should know about this row.
        error: why the program did not compile or run.

    Examples:
        >>> (measured,) = jaxtsad.bench("ddmt", jobs="score", channels=3, rows=512)
        >>> measured.per_second > 0, measured.estimated
        (True, False)
    """

    method: str
    job: str
    devices: int
    compile_seconds: float | None = None
    per_second: float | None = None
    share_of_peak: float | None = None
    memory_bytes: int | None = None
    estimated: bool
    device_kind: str
    preset: str
    channels: int
    size: int | None = None
    per_second_range: tuple[float, float] | None = None
    host_per_second: float | None = None
    host_per_second_range: tuple[float, float] | None = None
    compile_cpu_seconds: float | None = None
    operations: int | None = None
    kernel_calls: int | None = None
    largest_gather: int | None = None
    by_scope: dict[str, float] | None = None
    by_source: dict[str, float] | None = None
    note: str | None = None
    error: str | None = None


def in_one_line(failure: BaseException) -> str:
    """A failure as `Measurement.error` holds it. A compiler's message can run to many pages."""
    return f"{type(failure).__name__}: {' '.join(str(failure).split())[:1000]}"
