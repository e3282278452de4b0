"""The nearest windows beside `torch.cdist`, a plain product in PyTorch, and FAISS's flat index.

Each opponent is tried in several forms, and its fastest at each shape is the one that is timed. What depends
on the keys alone, such as an index, is built beforehand. Ours and FAISS also find the key's index; PyTorch is
spared that. No window is excluded, since FAISS cannot do so for each query.
"""

import functools
import itertools
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import faiss
import jax
import numpy as np
import torch

from benchmarks.speed import timing
from jaxtsad.runtime.sharding import SPLIT, device_mesh, place
from jaxtsad_kernels import nearest_windows
from jaxtsad_kernels.target import WIDE_VECTORS

Work = Callable[[], Any]  # Gives the squared distances, or parts that join to them in order.

# (problems, queries, keys, depth) of the default's calls on a chunk of rows, and on one row.
SHAPES = {
    "1 channel": (21, 134, 512, 8),
    "38 channels": (798, 134, 80, 8),
    "1 channel, a pushed row": (21, 6, 512, 8),
    "38 channels, a pushed row": (798, 6, 80, 8),
}
CALLS_A_TURN = 10  # One call is too short to time, and would find the worker threads asleep.
DISTANCES_A_PIECE = (2**16, 2**18, 2**20, 2**30)


def ours(queries: np.ndarray, keys: np.ndarray, options: dict[str, Any]) -> Work:
    """The devices split the problems, as the opponents' threads may."""
    mesh = device_mesh()
    spare = ((0, -len(keys) % mesh.size), (0, 0), (0, 0))
    sharded = jax.shard_map(nearest_windows, mesh=mesh, in_specs=SPLIT, out_specs=SPLIT)
    search = jax.jit(sharded, compiler_options=options)
    placed = place([np.pad(x, spare) for x in (queries, keys)], mesh, SPLIT)
    return lambda: jax.block_until_ready(search(*placed)).distance


def _pieces(queries: np.ndarray, keys: np.ndarray) -> Iterator[list[tuple[slice, slice]]]:
    """Ways to cut the problems and their queries, so that a piece's distances stay in a cache."""
    (problems, count, _), length = queries.shape, keys.shape[1]
    sizes = {
        (min(max(most // (count * length), 1), problems), min(most // length, count))
        for most in DISTANCES_A_PIECE
    }
    for together, rows in sorted(sizes):
        firsts = itertools.product(range(0, problems, together), range(0, count, rows))
        yield [(np.s_[problem : problem + together], np.s_[row : row + rows]) for problem, row in firsts]


def cdist_forms(queries: np.ndarray, keys: np.ndarray) -> Iterator[Work]:
    asked, memory = torch.from_numpy(queries), torch.from_numpy(keys)

    @torch.inference_mode()
    def search(pairs: list[Any], mode: str) -> list[torch.Tensor]:
        return [torch.cdist(*pair, compute_mode=mode).amin(-1).square() for pair in pairs]

    for pieces in _pieces(queries, keys):
        pairs = [(asked[some, rows], memory[some]) for some, rows in pieces]
        yield functools.partial(search, pairs, "use_mm_for_euclid_dist")
    yield functools.partial(search, [(asked, memory)], "donot_use_mm_for_euclid_dist")


def product_forms(queries: np.ndarray, keys: np.ndarray) -> Iterator[Work]:
    """What `cdist` does, without its roots, and with the keys' norms at hand."""
    asked, memory = torch.from_numpy(queries), torch.from_numpy(keys)
    norms = memory.square().sum(-1, keepdim=True)

    @torch.inference_mode()
    def search(parts: list[Any]) -> list[torch.Tensor]:
        return [
            torch.baddbmm(norm, rows, own.mT, alpha=-2).amin(1) + own.square().sum(-1)
            for norm, rows, own in parts
        ]

    for pieces in _pieces(queries, keys):
        yield functools.partial(
            search, [(norms[some], memory[some], asked[some, rows]) for some, rows in pieces]
        )


def faiss_forms(queries: np.ndarray, keys: np.ndarray) -> Iterator[Work]:
    """An index for each problem, by its direct or its fused search, with threads inside or across them."""
    indexes, cores = [faiss.IndexFlatL2(keys.shape[2]) for _ in keys], torch.get_num_threads()
    for index, own in zip(indexes, keys, strict=True):
        index.add(own)
    pool = ThreadPoolExecutor(cores, initializer=faiss.omp_set_num_threads, initargs=(1,))

    def scan_chunks(numbers: Any) -> list[np.ndarray]:
        return [indexes[number].search(queries[number], 1)[0] for number in numbers]

    shares = np.array_split(np.arange(len(keys)), cores)

    def search(direct_below: int, across: bool) -> list[np.ndarray]:
        faiss.cvar.distance_compute_blas_threshold = direct_below
        return [*itertools.chain(*pool.map(scan_chunks, shares))] if across else scan_chunks(range(len(keys)))

    for form in itertools.product((1, 2**30), (False, True)):
        yield functools.partial(search, *form)


OPPONENTS = {"torch.cdist": cdist_forms, "torch.baddbmm": product_forms, "faiss": faiss_forms}


def _repeated(work: Work) -> Work:
    return lambda: [work() for _ in range(CALLS_A_TURN)][-1]


def _fastest(name: str, forms: Iterator[Work], expected: np.ndarray) -> Work:
    def seconds(work: Work) -> float:
        found = np.concatenate([np.ravel(part) for part in work()])
        if not np.allclose(found, expected.ravel(), atol=1e-4):
            raise SystemExit(f"{name} differs from ours")
        return min(timing.seconds(work) for _ in range(5))

    return min(forms, key=seconds)


def contestants(problems: int, count: int, length: int, depth: int) -> dict[str, Work]:
    """Warmed-up calls whose distances agree."""
    random = np.random.default_rng(0)
    queries, keys = (
        random.normal(size=(problems, rows, depth)).astype("float32") for rows in (count, length)
    )
    works = {"ours": ours(queries, keys, WIDE_VECTORS), "ours, plain jit": ours(queries, keys, {})}
    expected, _ = (np.asarray(work())[:problems] for work in works.values())
    return works | {name: _fastest(name, forms(queries, keys), expected) for name, forms in OPPONENTS.items()}


def measure(repeats: int = 7) -> dict[str, Any]:
    """For each shape: milliseconds a call, and how many times as long as ours each opponent takes."""
    results = {}
    for name, shape in SHAPES.items():
        works = {who: _repeated(work) for who, work in contestants(*shape).items()}
        taken = timing.interleaved(works, repeats)
        results[name] = {
            "shape": shape,
            "milliseconds": {who: 1e3 * seconds / CALLS_A_TURN for who, seconds in taken.items()},
            "ratios": {who: taken[who] / taken["ours"] for who in OPPONENTS},
        }
    return results
