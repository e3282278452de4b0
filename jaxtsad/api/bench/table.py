"""Measurements as Markdown, for people to read."""

from collections.abc import Callable, Iterator, Sequence

from jaxtsad.api.bench.measurement import Measurement

_UNITS = {"train": "windows", "score": "rows"}


def as_table(results: Sequence[Measurement], top: int = 0) -> str:
    """A table with its notes, and for a target the `top` dearest operations of each program."""
    columns = _columns(results)
    rows = [[cell(result) for cell in columns.values()] for result in results]
    lines = [list(columns), *rows]
    widths = [max(map(len, cells)) for cells in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    table = [f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines]
    first = results[0]
    how = "estimated by its compiler; nothing was run" if first.estimated else "timed"
    title = f"{first.device_kind}, {first.preset} preset, {first.channels} channel(s): {how}"
    notes = [f"- {_name(own)}: {own.error or own.note}" for own in results if own.error or own.note]
    parts = [[title], table, notes, *(list(_dearest(result, top)) for result in results if top)]
    return "\n\n".join("\n".join(part) for part in parts if part)


def _columns(results: Sequence[Measurement]) -> dict[str, Callable[[Measurement], str]]:
    columns: dict[str, Callable[[Measurement], str]] = {
        "Method": lambda own: own.method,
        "Job": lambda own: own.job,
        "Devices": lambda own: str(own.devices),
        "Size": lambda own: "failed" if own.error else f"{own.size:,} {_UNITS[own.job]}",
        "Compile, s": lambda own: _figure(own.compile_seconds, ".1f"),
    }
    if results[0].estimated:
        columns |= {
            "CPU s": lambda own: _figure(own.compile_cpu_seconds, ".1f"),
            "Estimated a second": lambda own: _rate(own.per_second),
            "Estimated share of peak": lambda own: _figure(own.share_of_peak, ".2%"),
            "Estimated MiB": _mebibytes,
            "Operations in turn": lambda own: _figure(own.operations, ","),
            "Kernel calls": lambda own: _figure(own.kernel_calls, ","),
        }
    else:
        columns |= {
            "A second (range)": lambda own: _rate(own.per_second, own.per_second_range),
            "From the host": lambda own: _rate(own.host_per_second, own.host_per_second_range),
            "Share of peak": lambda own: _figure(own.share_of_peak, ".2%"),
            "MiB": _mebibytes,
        }

    def speedup(own: Measurement) -> str:
        alike = [other for other in results if (other.method, other.job) == (own.method, own.job)]
        base = min(alike, key=lambda other: other.devices).per_second
        return f"{own.per_second / base:.2f}" if own.per_second and base else ""

    if len({(own.method, own.job) for own in results}) < len(results):
        columns["Speed-up"] = speedup
    return {title: cell for title, cell in columns.items() if any(map(cell, results))}


def _dearest(result: Measurement, top: int) -> Iterator[str]:
    if result.by_scope and result.by_source:
        scopes = ", ".join(f"{name} {share:.1%}" for name, share in list(result.by_scope.items())[:top])
        yield f"{_name(result)}, as shares of the {'time' if result.per_second else 'operations'}: {scopes}"
        yield from (f"  {share:6.1%}  {name}" for name, share in list(result.by_source.items())[:top])


def _name(result: Measurement) -> str:
    return f"{result.method}, {result.job}, {result.devices} device(s)"


def _figure(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)


def _mebibytes(result: Measurement) -> str:
    return _figure(result.memory_bytes and result.memory_bytes / 2**20, ",.1f")


def _rate(rate: float | None, span: tuple[float, float] | None = None) -> str:
    """To three digits, which is more than a timing repeats to."""
    if rate is None:
        return ""
    text = f"{float(f'{rate:.3g}'):,.10g}"
    return f"{text} ({_rate(span[0])} to {_rate(span[1])})" if span else text
