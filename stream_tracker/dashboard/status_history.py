"""Columns of facts about many things, with the history of each one's status."""

from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stream_tracker.compiled import Array, Indices

ABSENT = 0

Codes = NDArray[np.int8]


class StatusHistory:
    """One row for each id. Records set the present `status`; events log the way there.

    The two need not agree: events expire, arrive out of step with the records, and do not tell every change.
    `changes` closes the gap with one last change, no earlier than the row's `settled` time.
    """

    def __init__(self, statuses: Sequence[str], columns: dict[str, Any]) -> None:
        """`columns` gives the blank value of each, which also sets its type and shape."""
        self.statuses = ("absent", *statuses)
        self.code = {status: code for code, status in enumerate(self.statuses)}
        self.ids: list[str] = []
        self.rows: dict[str, int] = {}
        self._order: list[int] = []
        fixed = {"status": np.int8(ABSENT), "settled": -np.inf, "logged": np.int8(ABSENT), "logged_at": -np.inf}
        self._blanks = {name: np.asarray(blank) for name, blank in (fixed | columns).items()}
        self._columns = {name: np.empty((0, *blank.shape), blank.dtype) for name, blank in self._blanks.items()}
        self._times, self._changed_rows, self._before, self._after = array("d"), array("q"), array("b"), array("b")

    def __getitem__(self, column: str) -> NDArray[Any]:
        return self._columns[column][: len(self.ids)]

    def row(self, identifier: str) -> int:
        """The row of an id; a new id gets a blank one."""
        row = self.rows.get(identifier)
        if row is None:
            row = self.rows[identifier] = len(self.ids)
            self.ids.append(identifier)
            if row == len(self._columns["status"]):
                for name, blank in self._blanks.items():
                    room = np.full((row + 256, *blank.shape), blank)
                    self._columns[name] = np.concatenate([self._columns[name], room])
        return row

    def in_order_of_id(self, rows: Indices) -> Indices:
        """Shorter ids come first, so that T2 stands before T10."""
        if len(self._order) < len(self.ids):
            self._order += range(len(self._order), len(self.ids))
            self._order.sort(key=lambda row: (len(self.ids[row]), self.ids[row]))
        order = np.array(self._order, dtype=int)
        return order[np.isin(order, rows)]

    def set(self, row: int, **values: Any) -> None:
        for name, value in values.items():
            self._columns[name][row] = value

    def log(self, row: int, time: float, status: str) -> None:
        """Note a change. Those of one row must come in order of time."""
        before, after = self._columns["logged"][row], self.code[status]
        if before != after:
            self._times.append(time)
            self._changed_rows.append(row)
            self._before.append(before)
            self._after.append(after)
            self._columns["logged"][row], self._columns["logged_at"][row] = after, time

    def changes(self) -> tuple[Array, Indices, Codes, Codes]:
        """Time, row, status before and status after, of every change up to the present."""
        behind = np.flatnonzero(self["logged"] != self["status"])
        return (
            np.append(self._times, np.maximum(self["logged_at"], self["settled"])[behind]),
            np.append(self._changed_rows, behind),
            np.append(self._before, self["logged"][behind]),
            np.append(self._after, self["status"][behind]),
        )

    def status_at(self, time: float) -> Codes:
        times, rows, _, after = self.changes()
        past = np.flatnonzero(times <= time)
        newest = np.full(len(self.ids), -1)
        np.maximum.at(newest, rows[past], past)
        return np.append(after, np.int8(ABSENT))[newest]

    def counts_at(self, times: Array) -> dict[str, Indices]:
        """How many rows had each status, at ascending times."""
        changed, _, before, after = self.changes()
        kinds, cells = len(self.statuses), (len(times) + 1) * len(self.statuses)
        first_cell = np.searchsorted(times, changed) * kinds
        steps = np.bincount(first_cell + after, minlength=cells) - np.bincount(first_cell + before, minlength=cells)
        counts = steps.reshape(-1, kinds).cumsum(axis=0)[:-1]
        return {status: counts[:, code] for status, code in self.code.items() if code != ABSENT}
