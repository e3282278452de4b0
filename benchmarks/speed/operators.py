"""The operators beside their PyTorch forms, and one also beside FAISS, interleaved in one run.

python -m benchmarks.speed.operators [--only nearest] [--out results.json]
"""

import argparse
import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
import torch

from benchmarks.speed import timing
from benchmarks.speed.twins import d3r, deanomaly
from jaxtsad.runtime.sharding import SPLIT, WHOLE, device_mesh, place, use_all_cores
from jaxtsad_kernels.cases import CASES, Case

BATCH, REACH, RATIOS, AGREEMENT = 128, 30, (0.67, 0.75, 0.8), 1e-5


def gather_and_argmin(a: torch.Tensor, b: torch.Tensor) -> torch.Tensor:
    """Gathers every shifted copy of `b`, and picks from the differences."""
    shifts = torch.cat([torch.arange(REACH + 1), -torch.arange(1, REACH + 1)])
    sources = (torch.arange(a.shape[1])[:, None] + shifts).clamp(0, a.shape[1] - 1)
    differences = a[:, :, None] - b[:, sources]
    return differences.gather(2, differences.abs().argmin(2, keepdim=True))[:, :, 0]


def unfold_and_argmin(a: torch.Tensor, b: torch.Tensor) -> torch.Tensor:
    """The D3R twin's form, which reads the copies through a view."""
    return d3r.offset_subtraction(a, b, REACH)


def one_topk(q: torch.Tensor, k: torch.Tensor, v: torch.Tensor, weights: torch.Tensor) -> torch.Tensor:
    """The tuned DeAnomaly twin's form, which calls `torch.topk` once for all ratios."""
    return deanomaly.tuned_attention(*(x.transpose(1, 2) for x in (q, k, v)), RATIOS, weights).transpose(1, 2)


FORMS: dict[str, list[Callable[..., torch.Tensor]]] = {
    "offset 64x38": [gather_and_argmin, unfold_and_argmin],
    "topk 100x100": [one_topk],
    "topk 16x100": [one_topk],
    "topk 100x16": [one_topk],
}


def contestants(case: Case, forms: list[Callable[..., torch.Tensor]]) -> dict[str, Callable[[], Any]]:
    """Warmed-up calls whose outputs agree. Ours splits the batch over the devices, as the models do."""
    mesh, random = device_mesh(jax.devices()[: math.gcd(BATCH, jax.device_count())]), np.random.default_rng(0)
    arrays = [random.normal(size=shape).astype(np.float32) for shape in case.batched_shapes(BATCH)]
    specs = tuple(SPLIT if x.ndim > 1 else WHOLE for x in arrays)
    operator = jax.jit(jax.shard_map(case.operator, mesh=mesh, in_specs=specs, out_specs=SPLIT))
    placed = [place(x, mesh, spec) for x, spec in zip(arrays, specs, strict=True)]
    tensors = [torch.from_numpy(x) for x in arrays]
    works = {"ours": lambda: operator(*placed)}
    works |= {form.__name__: torch.inference_mode()(lambda form=form: form(*tensors)) for form in forms}
    ours = np.asarray(works["ours"]())
    for name, work in works.items():
        # Rounding may decide a near tie either way, in a few rows.
        differing = np.mean(abs(np.asarray(work()) - ours) > AGREEMENT * abs(ours).max())
        if not differing < 1e-3:
            raise SystemExit(f"{name} differs from ours in {differing:.1%} of its output")
    return works


def measure(repeats: int = 7) -> dict[str, Any]:
    """For each case: milliseconds a call, and how many times as long as ours each PyTorch form takes."""
    results = {}
    for name, forms in FORMS.items():
        taken = timing.interleaved(contestants(CASES[name], forms), repeats)
        results[name] = {
            "batch": BATCH,
            "milliseconds": {who: 1e3 * seconds for who, seconds in taken.items()},
            "ratios": {form.__name__: taken[form.__name__] / taken["ours"] for form in forms},
        }
    return results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--repeats", type=int, default=7)
    parser.add_argument("--only", choices=["operators", "nearest"])
    parser.add_argument("--out", type=Path, help="a JSON file")
    options = parser.parse_args()
    use_all_cores()
    machine = timing.machine() | {"torch": torch.__version__}
    results: dict[str, Any] = {"machine": machine}
    if options.only != "nearest":
        results["operators"] = measure(options.repeats)
    if options.only != "operators":
        from benchmarks.speed import nearest  # Only this part needs FAISS.

        results["nearest"] = nearest.measure(options.repeats)
    timing.save(results, options.out)
    print(json.dumps(results, indent=1))


if __name__ == "__main__":
    main()
