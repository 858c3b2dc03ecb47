"""NumPy files."""

import io
import math
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from tokenize import TokenError
from typing import IO, Any

import numpy as np

from topostream import InputError, Recording
from topostream_plugins.sources.files.access import open_archive, read_exactly, seekable
from topostream_plugins.sources.files.limits import MAX_COLUMNS, MAX_NAMES_BYTES, MIB
from topostream_plugins.sources.files.matrices.stored import StoredField, StoredMatrix, StoredRuns
from topostream_plugins.sources.files.matrices.variables import ArraySource, Unread

Header = tuple[tuple[int, ...], bool, np.dtype[Any]]
"""An array's shape, whether it is stored column by column, and its type."""


class Npy(ArraySource):
    """NumPy .npy and .npz files."""

    name = "npy"
    title = "a NumPy file"
    suffixes = (".npy", ".npz")
    signatures = (b"\x93NUMPY",)
    remedy = "Save the samples as a (samples, channels) matrix."

    @contextmanager
    def read(self, location: str) -> Iterator[Recording]:
        with seekable(location) as file:
            is_archive = file.read(2) == b"PK"
            file.seek(0)
            if not is_archive:
                yield self._single(file)
                return
            with tempfile.TemporaryFile() as scratch:
                yield self.table_of(_archived(open_archive(file), scratch))

    def _single(self, file: IO[bytes]) -> Recording:
        shape, by_columns, dtype = header = _header(file)
        if dtype.kind == "c" and len(shape) == 2 and shape[0] == shape[1]:
            raise InputError("It holds a square complex matrix, not samples. For an inverse PSD, use `learn --ipsd`.")
        if len(shape) == 3 and dtype.kind in "fiuc" and 0 < shape[2] <= shape[1] and shape[0]:
            by_run = StoredMatrix(file, file.tell(), (shape[0], shape[1] * shape[2]), dtype, by_columns)
            runs = self.table_of({"": StoredRuns(by_run, shape[2])})
            return replace(runs, schema=runs.schema.with_metadata({"runs": "1"}), spacers=shape[0] - 1)
        if dtype.kind not in "fiucV" or dtype.hasobject or len(shape) not in (1, 2):
            raise InputError(
                f"It holds {dtype} of shape {shape}, not numbers of shape (samples, channels) or "
                "(runs, samples, channels). Save the samples that way."
            )
        return self.table_of(_stored("", header, file, file.tell()))


def _archived(archive: zipfile.ZipFile, scratch: IO[bytes]) -> dict[str, Any]:
    """The arrays of numbers are unpacked into ``scratch``, since a zip archive can only be read forwards."""
    arrays = dict[str, Any]()
    for path in (path for path in archive.namelist() if path.endswith(".npy")):
        with archive.open(path) as member:
            shape, _, dtype = header = _header(member)
            name, size = path.removesuffix(".npy"), math.prod(shape) * dtype.itemsize
            if dtype.kind in "US" and 0 < size <= min(MAX_NAMES_BYTES, MAX_COLUMNS * dtype.itemsize):
                arrays[name] = _texts(read_exactly(member, size), dtype)
            elif dtype.kind in "fiucMV" and not dtype.hasobject and len(shape) <= 2:
                origin = scratch.seek(0, io.SEEK_END)
                shutil.copyfileobj(member, scratch, MIB)
                if scratch.tell() - origin < size:
                    raise EOFError(f"{name} ends before its last row")
                arrays |= _stored(name, header, scratch, origin)
            else:
                arrays[name] = Unread(f"{len(shape)}-D" if len(shape) > 2 else dtype.name)
    return arrays


def _texts(data: bytes, dtype: np.dtype[Any]) -> np.ndarray[Any, Any]:
    encoding = "utf-8" if dtype.kind == "S" else "utf-32-be" if dtype.str[0] == ">" else "utf-32-le"
    starts = range(0, len(data), dtype.itemsize)
    return np.array([data[start : start + dtype.itemsize].decode(encoding, "replace") for start in starts])


def _header(file: IO[bytes]) -> Header:
    first_version = np.lib.format.read_magic(file) == (1, 0)
    read_header = np.lib.format.read_array_header_1_0 if first_version else np.lib.format.read_array_header_2_0
    try:
        return read_header(file)
    except (SyntaxError, TokenError, TypeError):
        raise ValueError("its header cannot be read") from None


def _stored(name: str, header: Header, file: IO[bytes], origin: int) -> dict[str, Any]:
    shape, by_columns, dtype = header
    matrix = StoredMatrix(file, origin, (math.prod(shape[:1]), math.prod(shape[1:])), dtype, by_columns)
    if not dtype.names:
        return {name: matrix}
    fields = [field for field in dtype.names if dtype[field].kind != "U"]
    return {f"{name}.{field}" if name else field: StoredField(matrix, field) for field in fields}
