"""Turns an instrument's rows of samples into chunks on the live time line."""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from devices.clock import EPOCH, DeviceClock
from devices.errors import InputError
from devices.lab.channels import Column, Wish, describe, pick
from devices.lab.motion import Motion
from devices.source import RATE_SLACK, RATES_HZ, Chunk, Item, Mark, Notice, Profile

Rows: TypeAlias = NDArray[np.float64]  # one row a sample, one column a channel

FASTEST_HZ, THINNED_TO_HZ = 2000.0, 1000.0


class Block:
    """An unbroken stretch of rows with one layout and rate.

    With `exact`, the rate comes from a crystal and every row is known to be there. With `live`
    False, the rows are a file's: they start at 0 and arrival times mean nothing.
    """

    def __init__(
        self,
        label: str,
        wishes: Sequence[Wish],
        columns: Sequence[Column],
        fs: float,
        *,
        exact: bool = False,
        live: bool = True,
    ) -> None:
        self._label, self._columns, self._exact = label, columns, exact
        self._picks = pick(wishes, columns)
        # The columns that `add` takes.
        self.wanted = [column for pick in self._picks for column in pick.columns]
        self._step = math.ceil(fs / THINNED_TO_HZ) if fs > FASTEST_HZ else 1
        self._fs = fs / self._step
        for role, *_ in self._picks:
            if self._fs < RATES_HZ[role][0] * (1 - RATE_SLACK):
                raise InputError(
                    f"{label} samples at {fs:g} Hz, and {role} needs {RATES_HZ[role][0]:g} or more"
                )
        self._factors = np.array([p.factor or 1.0 for p in self._picks for _ in p.columns])
        roles = [pick.role for pick in self._picks]
        self._motion = Motion(self._fs, roles, known=all(pick.factor for pick in self._picks))
        self._clock = DeviceClock(label) if live else None
        self._spare: Rows = np.empty((0, len(self.wanted)))
        self._count = 0
        self._placed, self._placed_until = 0, 0.0  # the rows given out, and when they end
        self._marks: list[tuple[float, str]] = []  # by row, waiting for it to be placed

    def has(self, role: str) -> bool:
        return any(pick.role == role for pick in self._picks)

    def opening(self) -> list[Item]:
        picks = self._picks
        chosen = {
            p.role: ", ".join(describe(index, self._columns[index]) for index in p.columns)
            for p in picks
        }
        ppg = next((pick.columns[0] for pick in picks if pick.role == "ppg"), None)
        profile = Profile(
            sensor=None if ppg is None else f"{self._label} channel {ppg + 1}",
            rates={p.role: self._motion.rates[p.role] for p in picks if p.factor},
            delays_s={p.role: p.delay_s for p in picks if p.delay_s is not None} or None,
            epoch=EPOCH if self._clock else None,
        )
        roles = ", ".join(f"{role} is channel {text}" for role, text in chosen.items())
        return [profile, Notice("connected", f"{self._label} at {self._fs:g} Hz: {roles}")]

    def add(self, rows: Rows) -> list[Item]:
        """`rows` holds the `wanted` columns, in that order, and has just arrived."""
        with np.errstate(all="ignore"):
            rows = self._thinned(rows * self._factors)
        first_s, self._count = self._count / self._fs, self._count + len(rows)
        if self._clock is None:
            return self._split([Chunk("", rows, self._fs, first_s, self._label)])
        # All channels are placed as one, so that no correction can come between them.
        return self._split(self._clock.place("", rows, self._fs, first_s if self._exact else None))

    def mark(self, label: str, row: float) -> None:
        """`row` counts those given to `add`, from 0. It comes out once that row has a time."""
        self._marks.append((row / self._step, label))

    def interrupt(self) -> list[Item]:
        """The rows end here, or an unknown number are missing. Gives those held back."""
        self._spare = self._spare[:0]
        self._marks = [(min(row, self._count), label) for row, label in self._marks]
        return self._split(self._clock.restart()) if self._clock else []

    def _thinned(self, rows: Rows) -> Rows:
        """Means of `_step` rows. They delay all channels alike, by under half a millisecond."""
        if self._step == 1:
            return rows
        rows = np.concatenate([self._spare, rows])
        whole = len(rows) // self._step * self._step
        self._spare = rows[whole:]
        return rows[:whole].reshape(-1, self._step, rows.shape[1]).mean(axis=1)

    def _split(self, placed: list[Chunk]) -> list[Item]:
        """A second at a time, so that after a stall no channel gets far ahead of another."""
        size = math.ceil(self._fs)
        items: list[Item] = []
        for whole in placed:
            for start in range(0, len(whole.samples), size):
                rows, t0 = whole.samples[start : start + size], (whole.t0 or 0.0) + start / whole.fs
                for each in self._picks:
                    own, rows = rows[:, : len(each.columns)].copy(), rows[:, len(each.columns) :]
                    if each.role == "acc":
                        items += self._motion.add(Chunk("acc", own, whole.fs, t0, whole.clock))
                    else:
                        items.append(Chunk(each.role, own[:, 0], whole.fs, t0, whole.clock))
                self._placed += len(rows)
                self._placed_until = t0 + len(rows) / whole.fs
        return items + self._due_marks()

    def _due_marks(self) -> list[Item]:
        due = sorted(mark for mark in self._marks if self._placed and mark[0] <= self._placed)
        self._marks = [mark for mark in self._marks if mark not in due]
        return [
            Mark(label, self._placed_until - (self._placed - row) / self._fs) for row, label in due
        ]
