"""MATLAB files."""

import io
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import IO, Any

import numpy as np

from topostream import InputError, Matrix, Recording
from topostream_plugins.sources.files.access import seekable
from topostream_plugins.sources.files.limits import MAX_COLUMNS, check_expansion
from topostream_plugins.sources.files.matrices.matfile import (
    BYTE_ORDERS,
    HEADER_BYTES,
    Found,
    level_4_arrays,
    level_5_arrays,
)
from topostream_plugins.sources.files.matrices.variables import ArraySource, Unread

_HDF5_VERSIONS = (b"\x00\x02IM", b"\x02\x00MI")


class Matlab(ArraySource):
    """MATLAB .mat files; version 7.3 needs topostream[hdf5]."""

    name = "matlab"
    title = "a MATLAB file"
    suffixes = (".mat",)
    signatures = (b"MATLAB 5.0 MAT-file", b"MATLAB 7.3 MAT-file")
    remedy = "Save the samples as a (samples, channels) matrix; a MATLAB table needs table2array or writetable first."

    @contextmanager
    def read(self, location: str) -> Iterator[Recording]:
        with seekable(location) as file, tempfile.TemporaryFile() as scratch:
            found = _arrays(file, scratch)
            arrays = dict(islice(found, 2 * MAX_COLUMNS))
            if next(found, None):
                raise InputError(f"It has more than {2 * MAX_COLUMNS:,} variables. {self.remedy}")
            yield self.table_of(arrays)


def _arrays(file: IO[bytes], scratch: IO[bytes]) -> Found:
    header = file.read(HEADER_BYTES)
    if 0 in header[:4]:
        return level_4_arrays(file)
    if header[-4:] in _HDF5_VERSIONS:
        return iter(_hdf5_arrays(file).items())
    if order := BYTE_ORDERS.get(header[HEADER_BYTES - 2 :]):
        return level_5_arrays(file, scratch, order)
    if header.startswith(b"# "):
        raise InputError("It is in Octave's own text format. Save it with -v7.")
    raise ValueError("its header cannot be read")


class _Transposed:
    """MATLAB writes a matrix to HDF5 column by column."""

    def __init__(self, dataset: Any, file_size: int) -> None:
        self._dataset, self._file_size = dataset, file_size
        self._is_complex = dataset.dtype.names == ("real", "imag")
        self.shape, self.ndim = dataset.shape[::-1], 2
        self.dtype = np.dtype(complex) if self._is_complex else dataset.dtype

    def __getitem__(self, key: tuple[slice, slice]) -> Matrix:
        check_expansion(self._file_size, self._dataset.nbytes)
        values = self._dataset[key[::-1]]
        return np.transpose(values["real"] + 1j * values["imag"] if self._is_complex else values)


def _hdf5_arrays(file: IO[bytes]) -> dict[str, Any]:
    try:
        import h5py
    except ImportError:
        raise InputError("MATLAB 7.3 files need h5py: pip install 'topostream[hdf5]', or save with -v7.") from None
    size = file.seek(0, io.SEEK_END)
    root, arrays = h5py.File(file), dict[str, Any]()

    def collect(path: str, node: Any) -> None:
        if path.startswith("#") or not isinstance(node, h5py.Dataset) or node.ndim != 2:
            return
        name, kind = path.replace("/", "."), _class_of(node)
        if kind == "cell" and h5py.check_ref_dtype(node.dtype) and node.size <= MAX_COLUMNS:
            cells = [root[reference] for reference in node[()].flat]
            is_text = all(_class_of(cell) == "char" for cell in cells)
            arrays[name] = np.array(["".join(_lines(cell)) for cell in cells]) if is_text else Unread("cell array")
        elif kind == "char":
            arrays[name] = np.array(_lines(node), str)
        elif kind == "logical" or "MATLAB_object_decode" in node.attrs:
            arrays[name] = Unread(kind)
        else:
            arrays[name] = _Transposed(node, size)

    try:
        root.visititems(collect)
    except (KeyError, TypeError) as error:
        raise ValueError(error) from None
    return arrays


def _class_of(node: Any) -> str:
    kind = node.attrs.get("MATLAB_class", "")
    return kind.decode() if isinstance(kind, bytes) else str(kind)


def _lines(characters: Any) -> list[str]:
    """No lines where there are too many for names."""
    if characters.ndim != 2 or characters.size > 100 * MAX_COLUMNS:
        return []
    return [line.astype("<u2").tobytes().decode("utf-16-le", "replace") for line in characters[()].T]
