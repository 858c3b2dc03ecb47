"""Try it: topostream learn FILE --estimator old_estimator"""

from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import Field

from topostream import Accumulator, Estimator, Indices, InputError, RealArray, Spectrum, State, hookimpl


class OldEstimator(Estimator):
    """The mean periodogram of tapered segments that do not overlap."""

    name = "old_estimator"

    # Each field is an option: --set old_estimator.segment=64
    segment: int = Field(32, ge=8)
    """Rows in a segment."""

    def start(self, n_channels: int) -> Accumulator:
        return Periodograms(n_channels, self.segment)

    def samples_needed(self, n_channels: int) -> int:
        return 2 * n_channels * self.segment


class Periodograms(Accumulator):
    """Arrays are replaced and never changed in place, so a saved state stays as it was."""

    def __init__(self, n_channels: int, segment: int) -> None:
        self.n_channels, self.segment = n_channels, segment
        self.total = np.zeros((segment // 2 + 1, n_channels, n_channels), complex)
        self.count = 0.0
        self.unused = np.empty((0, n_channels))

    def update(self, rows: RealArray) -> None:
        rows = np.concatenate([self.unused, rows])
        whole = len(rows) // self.segment * self.segment
        segments = rows[:whole].reshape(-1, self.segment, self.n_channels)
        taper = np.hanning(self.segment)[:, None]
        centred = segments - segments.mean(axis=1, keepdims=True)
        spectra = np.fft.rfft(centred * taper / np.linalg.norm(taper), axis=1)
        self.total = self.total + np.einsum("sfi,sfj->fij", spectra, spectra.conj())
        self.count += len(segments)
        self.unused = rows[whole:].copy()

    def interrupt(self) -> None:
        self.unused = self.unused[:0]

    def detach(self) -> Self:
        detached = type(self)(self.n_channels, self.segment)
        detached.merge(self)
        self.forget(0.0)
        return detached

    def merge(self, other: Self) -> None:
        self.total, self.count = self.total + other.total, self.count + other.count

    def forget(self, factor: float) -> None:
        self.total, self.count = self.total * factor, self.count * factor

    def spectrum(self, indices: Indices, names: Sequence[str]) -> Spectrum:
        if not self.count:
            raise InputError(f"No {self.segment} rows are without a gap; lower old_estimator.segment.")
        psd = self.total[:, indices[:, None], indices] / self.count
        frequencies = 2 * np.pi * np.fft.rfftfreq(self.segment)
        # The taper makes a segment worth about half of its rows.
        return Spectrum(names, frequencies, psd, samples=self.count * self.segment / 2, averages=self.count)

    def state(self) -> State:
        return {"total": self.total, "count": self.count, "unused": self.unused}

    def restore(self, state: State) -> None:
        self.total, self.count, self.unused = state["total"], state["count"], state["unused"]


@hookimpl
def topostream_estimators() -> list[type[Estimator]]:
    return [OldEstimator]
