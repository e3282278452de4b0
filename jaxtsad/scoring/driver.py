"""Feeding rows from the host through stages on the devices, in chunks of one size.

So no length compiles anew. Each stage is a program of its own, so a changed threshold does not compile the
network again. A stream's stages are one program, for the shortest wait, and a fleet's are vmapped.
"""

import functools
import itertools
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding

from jaxtsad.runtime.sharding import AXIS, SPLIT, WHOLE, compiler_options, fetch, place, stack_members
from jaxtsad.scoring import chain
from jaxtsad.scoring.chunks import Chunk, State

_MEMBERS = "members"

Feed = Sequence[tuple[Any, bool]]  # For each series: a tree of its next rows, and whether it ends there.


@functools.cache
def stage_program(mesh: Mesh, fleet: bool) -> Any:
    """Jitted `(stages, state, chunks) -> (state, chunks)`. The devices split the chunks' leading axis."""

    def step_shard(stages: chain.Stages, state: State, chunks: Chunk) -> tuple[State, Chunk]:
        chunk = jax.tree.map(lambda part: part[0], chunks).replace(
            shard_axes=(AXIS,) if mesh.size > 1 else ()
        )
        state, chunk = chain.step(stages, state, chunk)
        return state, jax.tree.map(lambda part: part[None], chunk.replace(shard_axes=()))

    def step_member(stages: chain.Stages, state: State, chunk: Chunk) -> tuple[State, Chunk]:
        state, chunk = chain.step(stages, state, chunk.replace(members=_MEMBERS))
        return state, chunk.replace(members=None)

    step, own = (jax.vmap(step_member, axis_name=_MEMBERS), SPLIT) if fleet else (step_shard, WHOLE)
    return jax.jit(
        jax.shard_map(step, mesh=mesh, in_specs=(own, own, SPLIT), out_specs=(own, SPLIT), check_vma=False),
        compiler_options=compiler_options(mesh),
    )


class Driver:
    """Stages on a mesh. One series is spread over the devices in time; a fleet's are split among them.

    Args:
        members: the stages of each series.
        capacity: the rows that a device, or a fleet's member, takes at a time.
        live: whether all stages are one program, for the shortest wait on one device. Otherwise each is its
            own, so that calibration, scoring and a changed threshold share the network's.
    """

    def __init__(
        self, members: Sequence[chain.Stages], mesh: Mesh, capacity: int, live: bool = False
    ) -> None:
        self.mesh, self.capacity, self.fleet, self.live = mesh, capacity, len(members) > 1, live
        self.program = stage_program(mesh, self.fleet)
        self.stages, self.start = self.place(members), self.place([chain.init(own) for own in members])
        self._places = len(members) + -len(members) % mesh.size
        self._compiled = live or len(self.stages) == 1

    @property
    def rows(self) -> int:
        """The most rows of a series in one feed."""
        return self.capacity * (1 if self.fleet else self.mesh.size)

    def place(self, members: Sequence[Any]) -> Any:
        if self.fleet:
            return place(stack_members(members, self.mesh), self.mesh, SPLIT)
        return place(members[0], self.mesh, WHOLE)

    def run(self, state: State, feeds: Iterable[Feed]) -> Iterator[list[Any]]:
        """For each feed, each series' rows that are now final, in NumPy. It updates `state` in place.

        A fleet's places that the feed leaves empty come last, and have no rows.
        """
        return map(self.collect, self.run_chunks(state, map(self.chunks, feeds)))

    def run_chunks(self, state: State, upcoming: Iterator[Chunk]) -> Iterator[Chunk]:
        """`run` for feeds that are on the devices, where their outputs stay.

        The host reads the next feed and collects the last one while the devices score the windows.
        """
        names, finished = chain.in_order(self.stages), None
        cut = names.index("windows") + 1 if "windows" in names and not self.live else 0
        chunks = next(upcoming, None)
        if chunks is not None and not self._compiled:
            self._compile_side_by_side(names, chunks)
        while chunks is not None:
            scoring = self._advance(names[:cut], state, chunks)
            if finished is not None:
                yield finished
            chunks = next(upcoming, None)
            if self.mesh.size > 1:  # A CPU device gives up if it waits long for another in an exchange.
                jax.block_until_ready(scoring)
            finished = self._advance(names[cut:], state, scoring)
        if finished is not None:
            yield finished

    def run_series(self, rows: Any) -> Any:
        """The output for one series that is held whole."""
        length = len(jax.tree.leaves(rows)[0])
        feeds = (
            [(_between(rows, first, first + self.rows), first + self.rows >= length)]
            for first in range(0, length, self.rows)
        )
        return join([final for (final,) in self.run(dict(self.start), feeds)])

    def chunks(self, feed: Feed) -> Chunk:
        """A feed on the devices."""
        chunks = self.stack(feed)
        return chunks if self.live else place(chunks, self.mesh, SPLIT)  # A call places arrays sooner.

    def stack(self, feed: Feed) -> Chunk:
        """A feed in NumPy. One series' rows are shared out evenly, so that every device has work."""
        if self.fleet:
            feed = [*feed, *[(_between(feed[0][0], 0, 0), False)] * (self._places - len(feed))]
        elif self.mesh.size > 1:
            ((rows, last),) = feed
            edges = len(jax.tree.leaves(rows)[0]) * np.arange(self.mesh.size + 1) // self.mesh.size
            feed = [(_between(rows, *span), False) for span in itertools.pairwise(edges.tolist())]
            feed[-1] = feed[-1][0], last

        def stacked(*parts: np.ndarray) -> np.ndarray:
            whole = np.zeros((len(parts), self.capacity, *parts[0].shape[1:]), parts[0].dtype)
            for shard, part in zip(whole, parts, strict=True):
                shard[: len(part)] = part
            return whole

        parts, ends = zip(*feed, strict=True)
        counts = np.array([len(jax.tree.leaves(part)[0]) for part in parts], np.int32)
        return Chunk(jax.tree.map(stacked, *parts), counts, np.array(ends))

    def compile(self, rows: Any) -> None:
        """Compiles each stage for one series with rows like these, and runs nothing."""
        self._compile_side_by_side(chain.in_order(self.stages), self.chunks([(_between(rows, 0, 0), False)]))

    def _compile_side_by_side(self, names: Sequence[str], chunks: Any) -> None:
        """Fills JAX's cache. Each stage is traced while the earlier ones compile."""
        split = NamedSharding(self.mesh, SPLIT)
        with ThreadPoolExecutor() as pool:
            for name in names:
                lowered = self.program.lower({name: self.stages[name]}, {name: self.start[name]}, chunks)
                pool.submit(lowered.compile)  # The call that follows raises any error again.
                chunks = jax.tree.map(
                    lambda part: jax.ShapeDtypeStruct(
                        part.shape, part.dtype, sharding=split, weak_type=part.weak_type
                    ),
                    lowered.out_info[1],
                )
        self._compiled = True

    def _advance(self, names: Sequence[str], state: State, chunks: Chunk) -> Chunk:
        for group in [names] if self.live and names else ([name] for name in names):
            stages, states = ({name: tree[name] for name in group} for tree in (self.stages, state))
            states, chunks = self.program(stages, states, chunks)
            state |= states
        return chunks

    def collect(self, chunks: Chunk) -> list[Any]:
        """Each series' rows of an output, in NumPy."""
        rows, counts = fetch((chunks.rows, chunks.count))
        parts = [_between(rows, 0, count, shard) for shard, count in enumerate(counts)]
        return parts if self.fleet else [join(parts)]


def _between(tree: Any, first: int, end: int, *shard: int) -> Any:
    return jax.tree.map(lambda rows: rows[*shard, first:end], tree)


def join(parts: Sequence[Any]) -> Any:
    """Trees of consecutive rows as one."""
    return parts[0] if len(parts) == 1 else jax.tree.map(lambda *rows: np.concatenate(rows), *parts)
