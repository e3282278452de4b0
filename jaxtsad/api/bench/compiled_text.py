"""Reading a compiled program's text: which operations run, how often, and what a TPU's would cost.

The TPU compiler writes `estimated_cycles` on most operations. Their sum, with each loop's body counted once
for each trip, is the estimate. It is no timing: it assumes that nothing overlaps, and some gathers and all
exchanges between chips carry no figure.
"""

import collections
import math
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

_BOOKKEEPING = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast"}
_KERNEL = re.compile(r'custom_call_target="[^"]*(?:tpu_custom_call|mosaic_gpu|triton)')
_HEADER = re.compile(r"(?P<entry>ENTRY )?%?(?P<name>[\w.\-]+) \(.*\{$")
_INSTRUCTION = re.compile(r"\s+(?:ROOT )?%?[\w.\-]+ = (?P<result>.*?) (?P<opcode>[a-z][\w\-]*)\(")
# The parts of a source name that tell how JAX got there, and not where it is.
_PLUMBING = re.compile(r"jit\(.*\)|while|body|cond|branch_\d+_fun|closed_call|shard_map|custom_[jv]\w+|")
_TRANSFORMS = re.compile(r"(?:(?:vmap|jvp|transpose)\()+(.*?)\)+")

# A TPU core has four vector units and one for transcendentals. Each takes 8 x 128 values in a cycle.
_VECTOR_FLOPS_A_CYCLE, _TRANSCENDENTALS_A_CYCLE = 4096, 1024


class Operation(NamedTuple):
    """One instruction of the program, which runs `times` times."""

    opcode: str
    result: str
    line: str
    times: int = 1

    @property
    def is_kernel(self) -> bool:
        return self.opcode == "custom-call" and bool(_KERNEL.search(self.line))

    @property
    def source(self) -> str:
        """Its named scopes and its JAX operation, such as "windows/network/Dense_0/dot_general"."""
        name = _find(r'op_name="([^";]*)', self.line) or ""
        parts = (_TRANSFORMS.sub(r"\1", part) for part in name.split("/"))
        path = "/".join(part for part in parts if not _PLUMBING.fullmatch(part)) or f"({self.opcode})"
        return f"{path} (gradient)" if "transpose(" in name else path

    @property
    def declared_cost(self) -> dict[str, int]:
        """A kernel's `pallas.CostEstimate`. It is empty if the kernel has none."""
        fields = _find(r'"cost_estimate":\{([^}]*)', self.line) or ""
        return {name: int(count) for name, count in re.findall(r'"(\w+)":"?(\d+)', fields)}

    def cycles(self, bytes_a_cycle: float) -> float:
        """Of all its runs. A kernel takes as long as the busiest of its units, or its memory traffic."""
        each = float(_find(r'"estimated_cycles":"(\d+)"', self.line) or 0)
        if self.is_kernel:
            cost = self.declared_cost
            each += max(
                cost.get("flops", 0) / _VECTOR_FLOPS_A_CYCLE,
                cost.get("transcendentals", 0) / _TRANSCENDENTALS_A_CYCLE,
                cost.get("bytes_accessed", 0) / bytes_a_cycle,
            )
        return self.times * each


def operations_in_turn(text: str, bytes_a_cycle: float = math.inf) -> list[Operation]:
    """What one call of the program runs, from `compiled.as_text()`. A conditional takes its dearest branch.

    A loop whose trips the compiler does not know is given the largest constant in its condition, or one.
    """
    bodies: dict[str, list[Operation]] = {}
    entry, body = "", []
    for line in text.splitlines():
        if header := _HEADER.match(line):
            body = bodies.setdefault(header["name"], [])
            entry = header["name"] if header["entry"] else entry
        elif found := _INSTRUCTION.match(line):
            body.append(Operation(found["opcode"], found["result"], line))

    def called(key: str, operation: Operation) -> str:
        return _find(rf"\b{key}=%?([\w.\-]+)", operation.line) or ""

    def trips(loop: Operation) -> int:
        known = _find(r'known_trip_count":\{"n":"(\d+)', loop.line)
        condition = (operation.line for operation in bodies[called("condition", loop)])
        bounds = (_find(r"s32\[\]\S* constant\((\d+)\)", line) for line in condition)
        return int(known) if known else max((int(bound) for bound in bounds if bound), default=1)

    def dearness(branch: list[Operation]) -> tuple[float, int]:
        cycles = sum(operation.cycles(bytes_a_cycle) for operation in branch)
        return cycles, sum(operation.times for operation in branch)

    def walk(name: str, times: int) -> Iterator[Operation]:
        for operation in bodies[name]:
            if operation.opcode == "while":
                yield from walk(called("body", operation), times * trips(operation))
            elif operation.opcode == "call":
                yield from walk(called("to_apply", operation), times)
            elif operation.opcode == "conditional":
                listed = _find(r"branch_computations=\{([^}]*)", operation.line) or ""
                names = re.findall(r"[\w.\-]+", listed) or [
                    called(f"{side}_computation", operation) for side in ("true", "false")
                ]
                yield from max((list(walk(branch, times)) for branch in names), key=dearness)
            elif operation.opcode not in _BOOKKEEPING:
                yield operation._replace(times=times)

    return list(walk(entry, 1))


def largest_gather(text: str) -> int:
    """The values in the largest array of any all-gather, in any branch."""
    results = " ".join(re.findall(r" = (.*?) all-gather(?:-start)?\(", text))
    shapes = re.findall(r"\[([\d,]+)]", results)
    return max((math.prod(map(int, shape.split(","))) for shape in shapes), default=0)


def shares(costs: Iterable[tuple[str, float]]) -> dict[str, float]:
    """Each name's share of the total, largest first."""
    sums: dict[str, float] = collections.defaultdict(float)
    for name, cost in costs:
        sums[name] += cost
    total = sum(sums.values())
    return {name: sums[name] / total for name in sorted(sums, key=lambda name: -sums[name]) if sums[name]}


def _find(pattern: str, line: str) -> str | None:
    found = re.search(pattern, line)
    return found[1] if found else None
