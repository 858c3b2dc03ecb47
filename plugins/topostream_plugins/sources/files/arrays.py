"""NumPy and MATLAB files."""

import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from tokenize import TokenError
from typing import IO, Any

import numpy as np

from topostream import InputError, Matrix, Recording
from topostream_plugins.sources.files.access import seekable
from topostream_plugins.sources.files.base import FileSource
from topostream_plugins.sources.files.limits import check_expansion, check_loaded
from topostream_plugins.sources.files.variables import Samples, Variable, tabulate


class ArraySource(FileSource):
    variable: str | None = None
    """The array that holds the samples. Default: the longest."""
    samples: Samples | None = None
    """Whether each row is a sample, or each column. Default: rows, unless there are far more columns."""

    def table_of(self, arrays: dict[str, Any]) -> Recording:
        names = [[str(text).strip() for text in array.flat] for array in arrays.values() if array.dtype.kind == "U"]
        variables = [variable for name, array in arrays.items() if (variable := Variable.of(name, array))]
        return tabulate(variables, names, plugin=self.name, chosen=self.variable, samples=self.samples)


class Npy(ArraySource):
    """NumPy .npy and .npz files."""

    name = "npy"
    title = "a NumPy file"
    suffixes = (".npy", ".npz")
    signatures = (b"\x93NUMPY",)

    @contextmanager
    def read(self, location: str) -> Iterator[Recording]:
        with seekable(location) as file:
            is_archive = file.read(2) == b"PK"
            file.seek(0)
            try:
                arrays = _archived(file) if is_archive else _stored(file)
            except (SyntaxError, TokenError, TypeError):
                raise ValueError("its header cannot be read") from None
            yield self.table_of(arrays)


class _StoredMatrix:
    """The matrix in a .npy file, read piece by piece: pages of a memory map would stay in the process."""

    ndim = 2

    def __init__(self, file: IO[bytes], shape: tuple[int, int], dtype: np.dtype[Any], fortran: bool) -> None:
        self.shape, self.dtype = shape, dtype
        self._file, self._origin, self._fortran = file, file.tell(), fortran

    def __getitem__(self, key: tuple[slice, slice]) -> Matrix:
        order = -1 if self._fortran else 1
        outer, inner = (range(size)[part] for size, part in list(zip(self.shape, key, strict=True))[::order])
        stride = self.shape[::order][1]
        if len(inner) == stride:
            values = self._read(outer.start * stride, len(outer) * stride)
        else:
            values = np.array([self._read(line * stride + inner.start, len(inner)) for line in outer], self.dtype)
        values = values.reshape(len(outer), len(inner))
        return values.T if self._fortran else values

    def _read(self, start: int, count: int) -> Matrix:
        self._file.seek(self._origin + start * self.dtype.itemsize)
        data = self._file.read(count * self.dtype.itemsize)
        if len(data) < count * self.dtype.itemsize:
            raise EOFError("it ends before its last row")
        return np.frombuffer(data, self.dtype)


class _StoredField:
    """One named column of a structured array."""

    ndim = 2

    def __init__(self, records: _StoredMatrix, name: str) -> None:
        self._records, self._name = records, name
        self.shape, self.dtype = records.shape, records.dtype[name]

    def __getitem__(self, key: tuple[slice, slice]) -> Matrix:
        return self._records[key][self._name]


def _stored(file: IO[bytes]) -> dict[str, Any]:
    first_version = np.lib.format.read_magic(file) == (1, 0)
    read_header = np.lib.format.read_array_header_1_0 if first_version else np.lib.format.read_array_header_2_0
    shape, fortran, dtype = read_header(file)
    if dtype.kind not in "fiuV" or dtype.hasobject or len(shape) not in (1, 2):
        remedy = "For an inverse PSD, use `learn --ipsd`." if dtype.kind == "c" else "Save the samples that way."
        raise InputError(f"It holds {dtype} of shape {shape}, not real numbers of shape (samples, channels). {remedy}")
    matrix = _StoredMatrix(file, (shape[0], math.prod(shape[1:])), dtype, fortran)
    if not dtype.names:
        return {"": matrix}
    return {name: _StoredField(matrix, name) for name in dtype.names if dtype[name].kind != "U"}


def _archived(file: IO[bytes]) -> dict[str, Any]:
    members = zipfile.ZipFile(file).infolist()
    unpacked = sum(member.file_size for member in members)
    check_expansion(sum(member.compress_size for member in members), unpacked)
    check_loaded(unpacked)
    file.seek(0)
    return {name: array for name, array in np.load(file, allow_pickle=False).items() if isinstance(array, np.ndarray)}


class Matlab(ArraySource):
    """MATLAB .mat files; version 7.3 needs topostream[hdf5]."""

    name = "matlab"
    title = "a MATLAB file"
    suffixes = (".mat",)
    signatures = (b"MATLAB 5.0 MAT-file", b"MATLAB 7.3 MAT-file")

    @contextmanager
    def read(self, location: str) -> Iterator[Recording]:
        from scipy.io import matlab

        with seekable(location) as file:
            try:
                if matlab.matfile_version(file)[0] == 2:
                    arrays = _hdf5_arrays(file)
                else:
                    check_loaded(sum(8 * math.prod(shape) for _, shape, _ in matlab.whosmat(file)))
                    arrays = dict(_flattened("", matlab.loadmat(file, simplify_cells=True, squeeze_me=True)))
            except (matlab.MatReadError, TypeError, LookupError, ArithmeticError, UnboundLocalError) as error:
                # SciPy does not check a damaged file, and fails on it in any of these ways.
                raise ValueError(error) from None
            yield self.table_of(arrays)


def _flattened(name: str, value: Any) -> Iterator[tuple[str, Matrix]]:
    """The arrays in nested structs, with names such as ``pmu.angles``."""
    if isinstance(value, dict):
        for key, inner in value.items():
            if not key.startswith("__"):
                yield from _flattened(f"{name}.{key}" if name else key, inner)
    elif isinstance(value, np.ndarray | int | float):
        array = np.asarray(value)
        is_text = array.dtype == object and all(isinstance(item, str) for item in array.flat)
        yield name, array.astype(str) if is_text else array


class _Transposed:
    """MATLAB writes a matrix to HDF5 column by column."""

    def __init__(self, dataset: Any) -> None:
        self._dataset = dataset
        self.shape, self.ndim, self.dtype = dataset.shape[::-1], 2, dataset.dtype

    def __getitem__(self, key: tuple[slice, slice]) -> Matrix:
        return np.transpose(self._dataset[key[::-1]])


def _hdf5_arrays(file: IO[bytes]) -> dict[str, Any]:
    try:
        import h5py
    except ImportError:
        raise InputError("MATLAB 7.3 files need h5py: pip install 'topostream[hdf5]', or save with -v7.") from None
    root, arrays = h5py.File(file), dict[str, Any]()

    def collect(path: str, node: Any) -> None:
        if path.startswith("#") or not isinstance(node, h5py.Dataset) or node.ndim != 2:
            return
        name, kind = path.replace("/", "."), node.attrs.get("MATLAB_class")
        if kind == b"cell" and h5py.check_ref_dtype(node.dtype):
            cells = [root[reference] for reference in node[()].flat]
            if all(cell.attrs.get("MATLAB_class") == b"char" for cell in cells):
                arrays[name] = np.array([cell[()].astype("<u2").tobytes().decode("utf-16-le") for cell in cells])
        elif kind not in (b"char", b"logical") and "MATLAB_object_decode" not in node.attrs:
            arrays[name] = _Transposed(node)

    root.visititems(collect)
    return arrays
