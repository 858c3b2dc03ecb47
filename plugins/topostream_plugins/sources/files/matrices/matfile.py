"""Finds the arrays in a MATLAB file before version 7.3, and leaves the numbers where they are.

SciPy's reader loads every array whole, and a damaged file can crash it.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import IO, Any

import numpy as np

from topostream_plugins.sources.files.access import read_exactly
from topostream_plugins.sources.files.limits import MAX_COLUMNS, MAX_NAMES_BYTES, MIB, check_expansion
from topostream_plugins.sources.files.matrices.stored import StoredComplex, StoredMatrix, matrix_shape
from topostream_plugins.sources.files.matrices.variables import Unread

Found = Iterator[tuple[str, Any]]
"""Names such as ``pmu.angles``, each with a `StoredMatrix`, an array of text or an `Unread`."""

HEADER_BYTES = 128
BYTE_ORDERS = {b"IM": "<", b"MI": ">"}

# The types of a data element.
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
_CODE_UNITS = _NUMBERS | {17: "u2", 18: "u4"}

# The classes and flags of an array.
_CELL, _STRUCT, _OBJECT, _CHAR, _OPAQUE = 1, 2, 3, 4, 17
_NUMERIC = range(6, 16)
_OTHER_CLASSES = {_CELL: "cell array", _STRUCT: "struct array", _OBJECT: "object", 5: "sparse", 16: "function"}
_LOGICAL, _COMPLEX = 1 << 9, 1 << 11
_MAX_STRUCTS = 1000

_LEVEL_4_NUMBERS = ("f8", "f4", "i4", "i2", "u2", "u1")


def level_5_arrays(file: IO[bytes], scratch: IO[bytes], order: str) -> Found:
    """Compressed variables are inflated into ``scratch``."""
    end, place = file.seek(0, io.SEEK_END), HEADER_BYTES
    while place < end:
        file.seek(place)
        kind, size = struct.unpack(f"{order}II", read_exactly(file, 8))
        if kind == _COMPRESSED:
            cursor = _unpacked(_inflated(file, size), scratch, order, end)
        else:
            cursor = _Cursor(file, order, place, end)
        # The one variable without a name holds the insides of tables and other objects.
        yield from ((name, array) for name, array in cursor.arrays() if name)
        place += 8 + size


def _unpacked(pieces: Iterator[bytes], scratch: IO[bytes], order: str, file_size: int) -> "_Cursor":
    start = end = scratch.seek(0, io.SEEK_END)
    for piece in pieces:
        end += scratch.write(piece)
        check_expansion(file_size, end)
    scratch.seek(start)
    # Some writers leave out the checksum that ends a stream, and then only its length can show damage.
    if end - start > 16 + struct.unpack(f"{order}II", read_exactly(scratch, 8))[1]:
        raise ValueError("a compressed array is longer than it states")
    return _Cursor(scratch, order, start, end)


def _inflated(file: IO[bytes], size: int) -> Iterator[bytes]:
    inflater = zlib.decompressobj()
    for done in range(0, size, MIB):
        packed = read_exactly(file, min(MIB, size - done))
        while not inflater.eof and (piece := inflater.decompress(packed, MIB)):
            yield piece
            packed = inflater.unconsumed_tail


class _Cursor:
    """Walks the data elements of one variable. Every size is checked before it is used."""

    def __init__(self, file: IO[bytes], order: str, place: int, end: int) -> None:
        self._file, self._order, self._place, self._end = file, order, place, end

    def arrays(self, path: str = "") -> Found:
        """Those in the next matrix element. One inside a struct or cell has no name of its own, and takes ``path``."""
        kind, size = struct.unpack(f"{self._order}II", self._bytes(self._place, 8))
        if kind != _MATRIX:
            raise ValueError(f"an element of type {kind} stands where an array belongs")
        self._place += 8
        after = self._place + size
        if not size:
            return
        flags = self._integers()[0]
        kind = flags & 0xFF
        dimensions = [] if kind == _OPAQUE else self._integers()
        own_name = self._name()
        name, count, shape = path or own_name, math.prod(dimensions), matrix_shape(dimensions)
        if kind in _NUMERIC and shape and not flags & _LOGICAL:
            real = self._matrix(shape)
            yield name, StoredComplex(real, self._matrix(shape)) if flags & _COMPLEX else real
        elif kind == _CHAR and count <= MAX_NAMES_BYTES // 4 and dimensions[0] <= MAX_COLUMNS:
            yield name, _lines(self._characters(), dimensions[0])
        elif kind in (_STRUCT, _OBJECT) and count <= _MAX_STRUCTS:
            if kind == _OBJECT:
                self._element()  # Its class.
            yield from self._fields(name, count)
        elif kind == _CELL and count <= MAX_COLUMNS:
            yield from self._cells(name, count)
        else:
            yield name, Unread(self._description(flags, dimensions))
            self._place = after

    def _description(self, flags: int, dimensions: list[int]) -> str:
        kind = flags & 0xFF
        if kind == _OPAQUE:
            self._element()  # The kind of object system, which the class follows.
            return self._name()
        if kind in _NUMERIC:
            return "logical" if flags & _LOGICAL else f"{len(dimensions)}-D"
        return "text" if kind == _CHAR else _OTHER_CLASSES.get(kind, "unknown class")

    def _fields(self, name: str, count: int) -> Found:
        """Even an array of structs is walked through, since Octave can misstate its size."""
        fields = self._field_names()
        for _, field in product(range(count), fields):
            for found in self.arrays(f"{name}.{field}"):
                if count == 1:
                    yield found
        if count > 1:
            yield name, Unread(_OTHER_CLASSES[_STRUCT])

    def _cells(self, name: str, count: int) -> Found:
        """A lone cell stands for its content, and cells of text are a list of names."""
        if count == 1:
            yield from self.arrays(name)
            return
        texts = []
        for _ in range(count):
            inside = [array for _, array in self.arrays(name)] or [np.array([""])]
            if len(inside) == 1 and isinstance(inside[0], np.ndarray) and inside[0].size == 1:
                texts.append(inside[0].item()[:1000])
        yield name, np.array(texts, str) if len(texts) == count else Unread(_OTHER_CLASSES[_CELL])

    def _matrix(self, shape: tuple[int, int]) -> StoredMatrix:
        """The element's type may be narrower than the array's class, where that loses nothing."""
        kind, origin, size = self._element()
        dtype = self._dtype(kind, _NUMBERS)
        if size != math.prod(shape) * dtype.itemsize:
            raise ValueError(f"an array of {shape[0]:,} by {shape[1]:,} has {size:,} bytes")
        return StoredMatrix(self._file, origin, shape, dtype, by_columns=True)

    def _characters(self) -> str:
        kind, origin, size = self._element()
        data = self._bytes(origin, size)
        if kind == _UTF8:
            return data.decode(errors="replace")
        return _from_codes(np.frombuffer(data, self._dtype(kind, _CODE_UNITS)))

    def _field_names(self) -> list[str]:
        length = self._integers()[0]
        names = self._bytes(*self._element()[1:])
        return [_until_null(names[start : start + length]) for start in range(0, len(names), max(length, 1))]

    def _integers(self) -> list[int]:
        kind, origin, size = self._element()
        if _NUMBERS.get(kind) not in ("i4", "u4") or size not in range(4, 256, 4):
            raise ValueError("the header of an array cannot be read")
        return list(struct.unpack(f"{self._order}{size // 4}i", self._bytes(origin, size)))

    def _name(self) -> str:
        return _until_null(self._bytes(*self._element()[1:]))

    def _dtype(self, kind: int, known: dict[int, str]) -> np.dtype[Any]:
        if kind not in known:
            raise ValueError(f"an array holds values of the unknown type {kind}")
        return np.dtype(self._order + known[kind])

    def _element(self) -> tuple[int, int, int]:
        """Steps over an element, and gives its type and the place and size of its data."""
        start = self._place
        kind, size = struct.unpack(f"{self._order}II", self._bytes(start, 8))
        if small_size := kind >> 16:  # Up to four bytes of data may share the tag's eight.
            self._place += 8
            return kind & 0xFFFF, start + 4, min(small_size, 4)
        if start + 8 + size > self._end:
            raise EOFError("it ends inside an array")
        self._place += 8 + size + -size % 8
        return kind, start + 8, size

    def _bytes(self, origin: int, size: int) -> bytes:
        if size > MAX_NAMES_BYTES or origin + size > self._end:
            raise EOFError("it ends inside an array")
        self._file.seek(origin)
        return read_exactly(self._file, size)


def level_4_arrays(file: IO[bytes]) -> Found:
    """Each has five integers, a name and its values. The first integer's digits give byte order, type and form."""
    end, place = file.seek(0, io.SEEK_END), 0
    while place < end:
        file.seek(place)
        header = read_exactly(file, 20)
        order = "<" if int.from_bytes(header[:4], "little") < 2000 else ">"
        code, height, width, imaginary, name_length = struct.unpack(f"{order}5I", header)
        precision, form = divmod(code % 1000, 10)
        if code >= 2000 or precision >= len(_LEVEL_4_NUMBERS) or form > 2 or not 0 < name_length < 4096:
            raise ValueError("the header of an array cannot be read")
        name, dtype = _until_null(read_exactly(file, name_length)), np.dtype(order + _LEVEL_4_NUMBERS[precision])
        origin, size = file.tell(), height * width * dtype.itemsize
        if (place := origin + size * (2 if imaginary and form != 2 else 1)) > end:
            raise EOFError("it ends inside an array")
        if form == 0:
            real = StoredMatrix(file, origin, matrix_shape([height, width]) or (0, 0), dtype, by_columns=True)
            yield name, StoredComplex(real, replace(real, origin=origin + size)) if imaginary else real
        elif form == 1 and size <= MAX_NAMES_BYTES and height <= MAX_COLUMNS:
            yield name, _lines(_from_codes(np.frombuffer(read_exactly(file, size), dtype)), height)
        else:
            yield name, Unread("text" if form == 1 else "sparse")


def _until_null(name: bytes) -> str:
    return name.partition(b"\0")[0].decode("latin-1")


def _from_codes(codes: np.ndarray[Any, Any]) -> str:
    return str(np.nan_to_num(codes).clip(0).astype("<u4").tobytes(), "utf-32-le", "replace")


def _lines(characters: str, height: int) -> np.ndarray[Any, Any]:
    """The rows of a matrix of characters, which is stored column by column."""
    return np.array([characters[row::height] for row in range(min(height, len(characters)))] or [""], str)
