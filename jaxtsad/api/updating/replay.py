"""A stream's latest rows, kept so that an updated model can take the stream over.

The scorer's state is in the units of one model. Another model rebuilds its own by scoring these rows again.
"""

from typing import Any

import numpy as np

from jaxtsad.data.series import Series

_CONTEXT_ROWS = 512  # Before the first row that still waits for its score.
_FIELDS = ("values", "times", "utc_offsets")


class RecentRows:
    """The rows that may wait for a score, and some before them.

    Args:
        wait: the most rows that the scorer holds back.
    """

    def __init__(self, wait: int) -> None:
        self._size = wait + _CONTEXT_ROWS
        self.clear()

    def clear(self) -> None:
        self._parts: list[dict[str, Any]] = []
        self._count = 0

    def add(self, series: Series) -> None:
        if len(series):
            # Copies, as the caller may reuse its arrays.
            self._keep({name: self._tail([getattr(series, name)]) for name in _FIELDS})
        if self._count > 2 * self._size:
            self.restore(self.snapshot())

    def fields(self) -> dict[str, Any] | None:
        """The rows as fields of a `Series`. A field that some of them lack is None."""
        parts = self._parts
        return {name: self._tail([part[name] for part in parts]) for name in _FIELDS} if parts else None

    def dates_up_to(self, arrived: Series, count: int) -> dict[str, np.ndarray]:
        """The `times` and `utc_offsets` of the last `count` rows, `arrived` included, if all have them."""
        kept, earlier, dates = self.fields() or {}, count - len(arrived), {}
        for name in _FIELDS[1:]:
            parts: list[Any] = [kept.get(name)] * (earlier > 0) + [getattr(arrived, name)] * (
                len(arrived) > 0
            )
            if parts and all(rows is not None for rows in parts) and sum(map(len, parts)) >= count:
                dates[name] = np.concatenate(parts)[-count:]
        return dates

    def snapshot(self) -> dict[str, Any] | None:
        """The rows, repeated up to one size, so that a stream's state does not grow."""
        if (fields := self.fields()) is None:
            return None
        count = len(fields["values"])
        filled = np.arange(self._size) % count
        return {"count": count} | {
            name: None if rows is None else rows[filled] for name, rows in fields.items()
        }

    def restore(self, saved: dict[str, Any] | None) -> None:
        self.clear()
        if saved:
            self._keep(
                {name: None if saved[name] is None else saved[name][: saved["count"]] for name in _FIELDS}
            )

    def _keep(self, part: dict[str, Any]) -> None:
        self._parts.append(part)
        self._count += len(part["values"])

    def _tail(self, parts: list[Any]) -> np.ndarray | None:
        if any(rows is None for rows in parts):
            return None
        return np.concatenate([rows[-self._size :] for rows in parts])[-self._size :]
