"""Matrices that stay in their file, and are read piece by piece: pages of a memory map would stay in the process."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import IO, Any, ClassVar

import numpy as np

from topostream import Matrix
from topostream_plugins.sources.files.access import read_exactly


@dataclass(frozen=True)
class StoredMatrix:
    ndim: ClassVar[int] = 2

    file: IO[bytes]
    origin: int
    shape: tuple[int, int]
    dtype: np.dtype[Any]
    by_columns: bool
    """Whether the file holds it column by column."""

    def __getitem__(self, key: tuple[slice, slice]) -> Matrix:
        order = -1 if self.by_columns else 1
        outer, inner = (range(size)[part] for size, part in list(zip(self.shape, key, strict=True))[::order])
        stride = self.shape[::order][1]
        if len(inner) == stride:
            values = self._read(outer.start * stride, len(outer) * stride)
        else:
            values = np.array([self._read(line * stride + inner.start, len(inner)) for line in outer], self.dtype)
        values = values.reshape(len(outer), len(inner))
        return values.T if self.by_columns else values

    def _read(self, start: int, count: int) -> Matrix:
        self.file.seek(self.origin + start * self.dtype.itemsize)
        return np.frombuffer(read_exactly(self.file, count * self.dtype.itemsize), self.dtype)


class StoredField:
    """One named column of a structured array."""

    ndim = 2

    def __init__(self, records: StoredMatrix, name: str) -> None:
        self._records, self._name = records, name
        self.shape, self.dtype = records.shape, records.dtype[name]

    def __getitem__(self, key: tuple[slice, slice]) -> Matrix:
        return self._records[key][self._name]


class StoredComplex:
    """A matrix whose real and imaginary parts are stored apart, as MATLAB has them."""

    ndim, dtype = 2, np.dtype(complex)

    def __init__(self, real: StoredMatrix, imaginary: StoredMatrix) -> None:
        self._real, self._imaginary, self.shape = real, imaginary, real.shape

    def __getitem__(self, key: tuple[slice, slice]) -> Matrix:
        return self._real[key] + 1j * self._imaginary[key]


class StoredRuns:
    """An array of shape (runs, samples, channels) as one matrix, with a row of NaN between the runs."""

    ndim = 2

    def __init__(self, by_run: StoredMatrix, channels: int) -> None:
        """``by_run`` has one row for each run."""
        self._by_run, self._stride = by_run, by_run.shape[1] // channels + 1
        self.shape, self.dtype = (by_run.shape[0] * self._stride - 1, channels), np.result_type(by_run.dtype, float)

    def __getitem__(self, key: tuple[slice, slice]) -> Matrix:
        rows, width = range(self.shape[0])[key[0]], self.shape[1]
        values = np.full((len(rows), width), np.nan, self.dtype)
        for run in range(rows.start // self._stride, -(-rows.stop // self._stride)):
            origin = run * self._stride
            start, stop = max(rows.start - origin, 0), min(rows.stop - origin, self._stride - 1)
            values[origin + start - rows.start : origin + stop - rows.start] = self._samples(run, start, stop)
        return values[:, key[1]]

    def _samples(self, run: int, start: int, stop: int) -> Matrix:
        width, samples = self.shape[1], self._stride - 1
        if not self._by_run.by_columns:
            return self._by_run[run : run + 1, start * width : stop * width].reshape(-1, width)
        return np.vstack(
            [self._by_run[run : run + 1, k * samples + start : k * samples + stop] for k in range(width)]
        ).T


def matrix_shape(dimensions: Sequence[int]) -> tuple[int, int] | None:
    """Without the dimensions of length one, so that a vector is a column. None if more than two are left."""
    if min(dimensions, default=0) < 0:
        raise ValueError("an array has a negative size")
    height, width, *more = [*(size for size in dimensions if size != 1), 1, 1]
    return None if len(more) > 2 else (height, width)
