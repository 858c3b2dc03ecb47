"""Counts what conditioning met, and puts it into words."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from topostream.columns.roles import ColumnRoles
from topostream.conditioning.detrending.oscillations import MAX_OSCILLATIONS, distinct_frequencies
from topostream.core.arrays import Mask, State
from topostream.core.wording import counted, listed

_CELLS = ("absent", "frozen", "spikes", "filled", "live", "nonzero", "held")
_ROW_WARNINGS = {
    "untimed": "Ignored {} without a time.",
    "repeated": "Ignored {} whose time had come before: duplicates, rows sent again, or a clock set back.",
    "surplus": "Ignored {} with the time of the row before, but other values.",
    "outpaced": "Ignored {} sampled faster than the stream began; learn from each rate apart, with --from and --to.",
}
_STATUS_WARNINGS = {
    "empty": "Left out, having no values or too few: {}.",
    "constant": "Left out, being constant: {}.",
    "frozen": "Frozen at one value until the end: {}.",
    "missing": "Without values at the end: {}.",
    "interrupted": "Missing or frozen for a time: {}.",
}


@dataclass
class DataQuality:
    """The counts of bad data, gaps and ignored rows in one stream."""

    cells: dict[str, NDArray[np.int64]]
    """For each of `_CELLS`, a count for each channel."""
    failing: NDArray[np.int8]
    """For each channel at the last row: 0 if live, 1 if missing, 2 if frozen."""
    counts: Counter[str] = field(default_factory=Counter)
    oscillations: list[float] = field(default_factory=list)

    @classmethod
    def start(cls, n_channels: int) -> "DataQuality":
        return cls({kind: np.zeros(n_channels, np.int64) for kind in _CELLS}, np.zeros(n_channels, np.int8))

    def count_cells(self, **masks: Mask) -> None:
        for kind, mask in masks.items():
            if mask.any():
                self.cells[kind] = self.cells[kind] + (len(mask) if mask.all() else mask.sum(axis=0))

    def note_oscillations(self, frequencies: list[float]) -> None:
        self.oscillations = distinct_frequencies([*self.oscillations, *frequencies])[:MAX_OSCILLATIONS]

    def extend(self, later: "DataQuality") -> None:
        self.cells = {kind: count + later.cells[kind] for kind, count in self.cells.items()}
        self.counts.update(later.counts)
        self.failing = later.failing
        self.note_oscillations(later.oscillations)

    def channels(self, layout: ColumnRoles) -> dict[str, dict[str, Any]]:
        cells, rows = self.cells, max(self.counts["rows"], 1)
        unsound = cells["absent"] + cells["frozen"] + cells["spikes"]
        return {
            name: {
                "unit": unit,
                "status": self._status(k),
                "missing": float(unsound[k] / rows),
                "filled": int(cells["filled"][k]),
                "spikes": int(cells["spikes"][k]),
                **({"held": True} if 2 * cells["held"][k] > rows else {}),
            }
            for k, (name, unit) in enumerate(zip(layout.channels, layout.units, strict=True))
        }

    def warnings(self, layout: ColumnRoles, rate: float | None) -> list[str]:
        return [*self._time_warnings(), *self.cleaning_notes(layout, rate)]

    def cleaning_notes(self, layout: ColumnRoles, rate: float | None) -> list[str]:
        channels, found = self.channels(layout).items(), []
        for status, sentence in _STATUS_WARNINGS.items():
            if names := [name for name, channel in channels if channel["status"] == status]:
                found.append(sentence.format(listed(names)))
        if names := [f"{name} ({channel['spikes']:,})" for name, channel in channels if channel["spikes"]]:
            found.append(f"Spikes or drop-outs were removed from {listed(names)}.")
        if names := [f"{name} ({c['filled']:,})" for name, c in channels if c["filled"] > c["spikes"]]:
            found.append(f"Missing values were filled in {listed(names)}.")
        if names := [name for name, channel in channels if channel.get("held")]:
            found.append(f"Each value is repeated for several rows in {listed(names)}; keep one row for each update.")
        if self.oscillations:
            spoken = ", ".join(_spoken(frequency, rate) for frequency in self.oscillations)
            found.append(f"An oscillation was removed at {spoken}.")
        return found

    def state(self) -> State:
        return {
            "cells": dict(self.cells),
            "failing": self.failing,
            "counts": dict(self.counts),
            "tones": [*self.oscillations],
        }

    @classmethod
    def restored(cls, state: State) -> "DataQuality":
        cells = cls.start(len(state["failing"])).cells | dict(state["cells"])
        return cls(cells, state["failing"], Counter(state["counts"]), list(state["tones"]))

    def _time_warnings(self) -> list[str]:
        counts = self.counts
        found = [text.format(counted(counts[kind], "row")) for kind, text in _ROW_WARNINGS.items() if counts[kind]]
        if counts["gaps"]:
            gaps, rows = counted(counts["gaps"], "gap"), counted(counts["missing"], "row")
            found.append(f"The recording has {gaps}, with {rows} missing; no lag spans a gap.")
        if counts["interpolated"]:
            values = counted(counts["interpolated"], "value")
            found.append(f"Took {values} as missing that lie on straight lines, as those filled into a gap do.")
        if counts["backwards"]:
            found.append(f"Time goes back {counted(counts['backwards'], 'time')}; rows must come oldest first.")
        if counts["ignored"] and not counts["rows"]:
            found.append(f"--from, --to and --exclude leave none of the {counted(counts['ignored'], 'row')}.")
        return found

    def _status(self, k: int) -> str:
        count = {kind: counts[k] for kind, counts in self.cells.items()}
        unsound = count["absent"] + count["frozen"] + count["spikes"]
        if not unsound:
            return "ok"
        if not count["live"]:
            return "empty" if not count["frozen"] else "constant" if count["nonzero"] else "zero"
        if self.failing[k]:
            return "frozen" if self.failing[k] == 2 else "missing"
        return (
            "interrupted"
            if unsound - self.counts["blank"] > count["filled"]
            else "repaired"
            if count["filled"]
            else "ok"
        )


def _spoken(frequency: float, rate: float | None) -> str:
    if not rate:
        return f"{frequency:.3g} cycles a sample"
    seconds = 1 / (frequency * rate)
    units = (("d", 86_400), ("h", 3600), ("min", 60))
    periods = (f"a period of {seconds / size:.3g} {unit}" for unit, size in units if seconds > 1.5 * size)
    return next(periods, f"{1 / seconds:.3g} Hz")
