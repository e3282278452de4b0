"""Rewrites the race's figures in the README and docs/performance.md from its record.

python -m benchmarks.speed.race.pages [--record benchmarks/results/throughput.json]
"""

import argparse
import json
import re
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from benchmarks.speed.race.plans import PLANS
from jaxtsad.storage.atomic import replacing

_ROOT = Path(__file__).parents[3]
RECORD = _ROOT / "benchmarks/results/throughput.json"
PAGES = (_ROOT / "README.md", _ROOT / "docs/performance.md")
_MARKED = re.compile(r"(<!-- race: (\w+) -->).*?(<!-- end -->)", re.DOTALL)
_TASKS = ("scoring", "training")
_WIDTH = 130

Record = dict[str, Any]


def _races(record: Record, *tasks: str) -> list[Record]:
    """Each race of these tasks, with its method's name."""
    methods = [(name, record["methods"].get(name, {})) for name in PLANS]
    return [own[task] | {"method": name} for task in tasks for name, own in methods if task in own]


def _span(values: Iterable[float], form: str) -> str:
    ordered = sorted(values)
    least, most = format(ordered[0], form), format(ordered[-1], form)
    return least if least == most else f"{least} to {most}"


def _ratio(ratio: Record, form: str = ".2f") -> str:
    return f"{ratio['median']:{form}} ({_span(ratio['range'], form)})"


def _compiled_setups(race: Record) -> int:
    return sum(setup["compiled"] for setup in race["tried"])


def _setup(setup: Record) -> str:
    words = [
        "processes" if setup["processes"] else "threads",
        "oneDNN" if setup["one_dnn"] else "MKL",
        "compiled" if setup["compiled"] else "eager",
        *["frozen"] * setup["frozen"],
        *["channels last"] * setup["channels_last"],
        f"{setup['microbatch']} at a time",
    ]
    return ", ".join(words)


def _table(record: Record, task: str) -> str:
    header = [
        task.capitalize(),
        "Times as released",
        "Times tuned",
        "Share of the product rate",
        "Seconds to compile",
        "The tuned twin's best setup",
        "Setups tried: eager, compiled",
    ]
    rows = [
        [
            f"`{race['method']}`",
            _ratio(race["ratios"]["released"]),
            _ratio(race["ratios"]["tuned"]),
            _ratio(race["share_of_product_rate"], ".0%"),
            f"{race['compile_seconds']:.0f}",
            _setup(race["best_setup"]),
            f"{len(race['tried']) - _compiled_setups(race)}, {_compiled_setups(race)}",
        ]
        for race in _races(record, task)
    ]
    return (
        "\n\n" + "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows)) + "\n"
    )


def _listed(names: Iterable[str]) -> str:
    *others, last = (f"`{name}`" for name in names)
    return f"{', '.join(others)} and {last}" if others else last


def _summary(record: Record) -> str:
    def span(task: str, twin: str) -> str:
        return _span((race["ratios"][twin]["median"] for race in _races(record, task)), ".2f")

    races = _races(record, *_TASKS)
    text = (
        f"{_listed(dict.fromkeys(race['method'] for race in races))} score {span('scoring', 'released')} "
        "times as fast as PyTorch twins built as their authors released them, and "
        f"**{span('scoring', 'tuned')} times as fast as twins tuned as ours are**. "
        f"They train {span('training', 'released')}, and {span('training', 'tuned')}, times as fast."
    )
    if uncompiled := sum(not _compiled_setups(race) for race in races):
        text += f" In {uncompiled} of these {len(races)} races, the tuned twin did not try `torch.compile`."
    return "\n" + textwrap.fill(text, _WIDTH, initial_indent="  ", subsequent_indent="  ")


def _gaps(record: Record) -> str:
    """What the record lacks."""
    text, races = "", _races(record, *_TASKS)
    if cut_short := sum(bool(race["skipped"]) for race in races):
        text += (
            f"In {cut_short} of the {len(races)} races, some or all compiled setups were skipped to save "
            "time. The record names them, and the tables count the setups that were tried. A longer search "
            "could find a faster twin, which would lower a ratio. "
        )
    if absent := [name for name in PLANS if not record["methods"].get(name, {}).keys() >= set(_TASKS)]:
        text += f"The record lacks races of {_listed(absent)}."
    return _paragraph(text)


def _paragraph(text: str) -> str:
    return f"\n\n{textwrap.fill(text, _WIDTH, break_on_hyphens=False)}\n\n"


def _conditions(record: Record) -> str:
    machine, methods, races = record["machine"], record["methods"].values(), _races(record, *_TASKS)

    def rate(library: str) -> str:
        return _span((race["product_gflops"][library] for race in races), ".0f")

    text = (
        f"This section was measured on {machine['cores']} cores of an {machine['processor']} with "
        f"{machine['instructions']}, with JAX {machine['jax']} and PyTorch {machine['torch']}. "
        f"A ratio is the median of {_span((race['turns'] for race in races), 'd')} turns, with its range. "
        f"A 2048-square matrix product ran at {rate('jax')} GFLOP/s in JAX and {rate('torch')} in PyTorch. "
        f"Timed chains are cut to {_span((own['passes'] for own in methods if own['passes']), 'd')} passes, "
        f"and a timed training call takes {_span((own['train_steps'] for own in methods), 'd')} steps, "
        "on all sides. The twins' outputs differ from ours by at most "
        f"{max(own['disagreement'] for own in methods):.1e} of their size."
    )
    return _paragraph(text)


def rewrite(page: str, record: Record) -> str:
    """`page` with new text between each `<!-- race: NAME -->` and `<!-- end -->`."""
    parts = {"summary": _summary(record), "conditions": _conditions(record), "gaps": _gaps(record)}
    parts |= {task: _table(record, task) for task in _TASKS}
    return _MARKED.sub(lambda match: match[1] + parts[match[2]] + match[3], page)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--record", type=Path, default=RECORD)
    parser.add_argument("--pages", type=Path, nargs="+", default=PAGES)
    options = parser.parse_args(arguments)
    record = json.loads(options.record.read_text())
    if missing := [task for task in _TASKS if not _races(record, task)]:
        parser.error(f"{options.record} holds no {missing[0]} race")
    for path in options.pages:
        page = rewrite(path.read_text(), record)
        with replacing(path) as partial:
            partial.write_text(page)


if __name__ == "__main__":
    main()
