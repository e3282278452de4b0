"""Rewrites the manual's speed tables from the records that `targets.py` and `releases.py` write.

python -m benchmarks.speed.tables
"""

import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jaxtsad.storage.atomic import replacing

_ROOT = Path(__file__).parents[2]
RESULTS = _ROOT / "benchmarks/results"
PAGES = (_ROOT / "docs/performance.md", _ROOT / "docs/upgrading.md")
_MARKED = re.compile(r"(<!-- speed: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
_TASKS = {
    "score": "Scoring the test rows, from array to flags",
    "events": "The same, to events",
    "one_channel": "Scoring their first channel alone",
    "pushed_row": "Pushing one row to a stream",
    "warm_fit": "A fit, once compiled",
    "first_fit": "A first `jaxtsad fit`",
    "first_detect": "A first `jaxtsad detect`",
    "help": "`jaxtsad --help`",
}
_TITLES = {"score": ("Chips", "Million rows a second"), "train": ("Batch", "Windows a second")}


def _markdown(header: list[str], rows: list[list[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows))


def _cells(tpu: dict[str, Any], gpu: dict[str, Any] | None) -> list[str]:
    if tpu["job"] == "score":
        own = [str(tpu["devices"]), f"{tpu['per_second'] / 1e6:.1f}"]
    else:
        own = [str(tpu["size"]), f"{float(format(tpu['per_second'], '.3g')):,.0f}"]
    on_gpu = [f"{gpu['operations']:,}", f"{gpu['compile_cpu_seconds']:.0f}"] if gpu else ["", ""]
    on_tpu = [f"{tpu['share_of_peak']:.1%}", f"{tpu['operations']:,}", f"{tpu['compile_cpu_seconds']:.0f}"]
    return [f"`{tpu['method']}`", *own, *on_tpu, *on_gpu]


def _estimates(job: str) -> str:
    def program(entry: dict[str, Any]) -> tuple[Any, ...]:
        return entry["method"], entry["devices"], entry["size"] if job == "train" else None

    entries = json.loads((RESULTS / "targets.json").read_text())
    own = [entry for entry in entries if entry["job"] == job and not entry["error"]]
    gpu = {program(entry): entry for entry in own if entry["per_second"] is None}
    header = ["Method", *_TITLES[job], "Share of peak", "Operations in turn", "CPU seconds to compile"]
    header += ["H100: operations", "H100: seconds to compile"]
    rows = [_cells(entry, gpu.get(program(entry))) for entry in own if entry["per_second"]]
    return _markdown(header, rows)


def _by_task(title: str, cell: Callable[[dict[str, Any]], str]) -> str:
    record = json.loads((RESULTS / "releases.json").read_text())
    return _markdown(["What", title], [[text, cell(record[task])] for task, text in _TASKS.items()])


_TABLES: dict[str, Callable[[], str]] = {
    "score": lambda: _estimates("score"),
    "train": lambda: _estimates("train"),
    "seconds": lambda: _by_task("Seconds", lambda one: f"{one['seconds']:.2g}"),
    "ratios": lambda: _by_task(
        "Times release 2's time",
        lambda one: "{:.2f} ({:.2f} to {:.2f})".format(one["ratio"]["median"], *one["ratio"]["range"]),
    ),
}


def rewrite(page: str) -> str:
    """`page` with a new table between each `<!-- speed: NAME -->` and `<!-- end -->`."""
    return _MARKED.sub(lambda match: f"{match[1]}\n{_TABLES[match[2]]()}\n{match[3]}", page)


if __name__ == "__main__":
    for path in PAGES:
        text = rewrite(path.read_text())
        with replacing(path) as partial:
            partial.write_text(text)
