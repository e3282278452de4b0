"""Rewrites the compilers' estimates in docs/performance.md from the record that `targets.py` writes.

python -m benchmarks.speed.target_tables
"""

import json
import re
from pathlib import Path
from typing import Any

from jaxtsad.storage.atomic import replacing

_ROOT = Path(__file__).parents[2]
RECORD, PAGE = _ROOT / "benchmarks/results/targets.json", _ROOT / "docs/performance.md"
_MARKED = re.compile(r"(<!-- estimates: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
_TITLES = {"score": ("Chips", "Million rows a second"), "train": ("Batch", "Windows a second")}


def _cells(tpu: dict[str, Any], gpu: dict[str, Any] | None) -> list[str]:
    if tpu["job"] == "score":
        own = [str(tpu["devices"]), f"{tpu['per_second'] / 1e6:.1f}"]
    else:
        own = [str(tpu["size"]), f"{float(format(tpu['per_second'], '.3g')):,.0f}"]
    on_gpu = [f"{gpu['operations']:,}", f"{gpu['compile_cpu_seconds']:.0f}"] if gpu else ["", ""]
    on_tpu = [f"{tpu['share_of_peak']:.1%}", f"{tpu['operations']:,}", f"{tpu['compile_cpu_seconds']:.0f}"]
    return [f"`{tpu['method']}`", *own, *on_tpu, *on_gpu]


def table(entries: list[dict[str, Any]], job: str) -> str:
    def program(entry: dict[str, Any]) -> tuple[Any, ...]:
        return entry["method"], entry["devices"], entry["size"] if job == "train" else None

    own = [entry for entry in entries if entry["job"] == job and not entry["error"]]
    gpu = {program(entry): entry for entry in own if entry["per_second"] is None}
    header = ["Method", *_TITLES[job], "Share of peak", "Operations in turn", "CPU seconds to compile"]
    header += ["H100: operations", "H100: seconds to compile"]
    rows = [_cells(entry, gpu.get(program(entry))) for entry in own if entry["per_second"]]
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows))


def rewrite(page: str) -> str:
    entries = json.loads(RECORD.read_text())
    return _MARKED.sub(lambda match: f"{match[1]}\n{table(entries, match[2])}\n{match[3]}", page)


if __name__ == "__main__":
    text = rewrite(PAGE.read_text())
    with replacing(PAGE) as partial:
        partial.write_text(text)
