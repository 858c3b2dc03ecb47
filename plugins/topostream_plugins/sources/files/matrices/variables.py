"""Makes one table of the named arrays in a NumPy or MATLAB file."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np
import pyarrow as pa

from topostream import InputError, Matrix, Recording
from topostream_plugins.sources.files.base import FileSource
from topostream_plugins.sources.files.limits import batch_rows, check_columns, is_far_wider

Samples = Literal["rows", "columns"]

_RATE = re.compile(r"(.*\.)?(fs|rate|srate|fsample|sampl(e|ing)_?(rate|freq(uency)?))", re.I)
_TIME = re.compile(r"(.*\.)?(t|time|times|timestamps?|tout|date|datenum)", re.I)


class ArraySource(FileSource):
    remedy: ClassVar[str]
    """What to do about a file with no array that can be read."""

    variable: str | None = None
    """The array that holds the samples. Default: the longest."""
    samples: Samples | None = None
    """Whether each row is a sample, or each column. Default: rows, unless there are far more columns."""

    def table_of(self, found: dict[str, Any]) -> Recording:
        """``found`` holds arrays, in memory or on disk, and an `Unread` for each other variable."""
        arrays = {name: array for name, array in found.items() if not isinstance(array, Unread)}
        unread = _some([f"{name} ({other.kind})" for name, other in found.items() if name not in arrays])
        notes = [f"Set aside, as not a vector or matrix of numbers: {unread}."] if unread else []
        names = [[str(text).strip() for text in array.flat] for array in arrays.values() if array.dtype.kind == "U"]
        variables = [variable for name, array in arrays.items() if (variable := Variable.of(name, array))]
        if not any(math.prod(variable.shape) > 1 for variable in variables):
            others = f", only {unread}" if unread else ""
            raise InputError(f"It holds no vector or matrix of numbers{others}. {self.remedy}")
        recording = _tabulate(variables, names, plugin=self.name, chosen=self.variable, samples=self.samples)
        recording.notes += notes
        return recording


@dataclass(frozen=True)
class Unread:
    """A variable of a kind that cannot hold channels."""

    kind: str


@dataclass(frozen=True)
class Variable:
    name: str
    shape: tuple[int, int]
    part: Callable[[slice, slice], Matrix]
    """Reads these rows of these columns."""

    @classmethod
    def of(cls, name: str, array: Any) -> "Variable | None":
        """None unless ``array``, a matrix on disk, holds numbers or times."""
        if array.dtype.kind not in "fiucM" or not math.prod(array.shape):
            return None
        return cls(name, array.shape, lambda rows, columns: array[rows, columns])

    def transposed(self) -> "Variable":
        return Variable(self.name, self.shape[::-1], lambda rows, columns: self.part(columns, rows).T)

    def rows(self, start: int, stop: int) -> Matrix:
        values = self.part(slice(start, stop), slice(None))
        return np.asfortranarray(values, "M8[ns]" if values.dtype.kind == "M" else values.dtype.newbyteorder("="))


def _tabulate(
    variables: list[Variable], names: list[list[str]], *, plugin: str, chosen: str | None, samples: Samples | None
) -> Recording:
    """``names`` are the file's lists of text, one of which may name the channels."""
    notes: list[str] = []
    main = _main(variables, chosen)
    height, width = main.shape
    by_columns = samples == "columns" if samples else _runs_across(main, variables)
    if by_columns and not samples and height > 1:
        notes.append(
            f"The array is {height:,} by {width:,}, and was read as one row a channel. "
            f"If that is wrong, give --set {plugin}.samples=rows."
        )
    main = main.transposed() if by_columns else main
    length = main.shape[0]
    vectors = [v if v.shape[1] == 1 else v.transposed() for v in variables if sorted(v.shape) == [1, length]]
    times = [vector for vector in vectors if _TIME.fullmatch(vector.name)][:1]
    if main.shape[1] > 1:
        check_columns(main.shape[1])
        parts = [main]
        labels = next((texts for texts in names if len(texts) == main.shape[1]), list(map(str, range(main.shape[1]))))
    else:
        parts = [vector for vector in vectors if vector not in times]
        labels = [vector.name.rpartition(".")[2] or "0" for vector in parts]
    used = {part.name for part in times + parts}
    if unused := [v.name for v in variables if v.name not in used and math.prod(v.shape) > 1]:
        notes.append(f"Read {main.name}, and not {_some(unused)}. Choose with --set {plugin}.variable=NAME.")
    parts = (times or _clock(variables, length)) + parts
    labels = ["time"] * (sum(part.shape[1] for part in parts) - len(labels)) + labels

    def batch(start: int, stop: int) -> pa.RecordBatch:
        return pa.record_batch([_as_arrow(column) for part in parts for column in part.rows(start, stop).T], labels)

    def batches(step: int) -> Iterator[pa.RecordBatch]:
        return (batch(start, min(start + step, length)) for start in range(0, length, step))

    return Recording(batch(0, 0).schema, batches(batch_rows(len(labels))), length, notes)


def _as_arrow(column: Matrix) -> pa.Array:
    """Arrow has no type for complex numbers, and the framework takes a struct for them."""
    is_complex = column.dtype.kind == "c"
    return pa.StructArray.from_arrays([column.real, column.imag], ["real", "imag"]) if is_complex else pa.array(column)


def _main(variables: list[Variable], chosen: str | None) -> Variable:
    by_name = {variable.name: variable for variable in variables}
    if chosen is not None and chosen not in by_name:
        raise InputError(f"There is no numeric variable {chosen!r}. Valid: {', '.join(by_name)}.")
    return by_name[chosen] if chosen is not None else max(variables, key=lambda v: (max(v.shape), min(v.shape)))


def _runs_across(main: Variable, variables: list[Variable]) -> bool:
    height, width = main.shape
    timed = any(_TIME.fullmatch(other.name) and sorted(other.shape) == [1, width] for other in variables)
    return width > height > 0 and (timed or height == 1 or is_far_wider(width, height))


def _clock(variables: list[Variable], length: int) -> list[Variable]:
    """Seconds, if the file states a sampling rate."""
    for variable in variables:
        if variable.shape == (1, 1) and _RATE.fullmatch(variable.name) and (rate := variable.rows(0, 1).item()) > 0:
            break
    else:
        return []
    return [Variable("time", (length, 1), lambda rows, _: np.arange(rows.start, rows.stop)[:, None] / rate)]


def _some(names: list[str]) -> str:
    return ", ".join(names[:12]) + ", ..." * (len(names) > 12)
