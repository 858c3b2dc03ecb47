"""Makes one table of the named arrays in a NumPy or MATLAB file."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from topostream import InputError, Matrix, Recording
from topostream_plugins.sources.files.limits import batch_rows, check_columns

Samples = Literal["rows", "columns"]

_RATE = re.compile(r"(.*\.)?(fs|rate|srate|fsample|sampl(e|ing)_?(rate|freq(uency)?))", re.I)
_TIME = re.compile(r"(.*\.)?(t|time|times|timestamps?|tout|date|datenum)", re.I)


@dataclass(frozen=True)
class Variable:
    name: str
    shape: tuple[int, int]
    part: Callable[[slice, slice], Matrix]
    """Reads these rows of these columns."""

    @classmethod
    def of(cls, name: str, array: Any) -> "Variable | None":
        """None unless ``array``, which may be on disk, is a vector or matrix of real numbers or times."""
        if array.dtype.kind not in "fiuM" or array.ndim > 2:
            return None
        matrix = array if array.ndim == 2 else np.reshape(array, (-1, 1))
        return cls(name, matrix.shape, lambda rows, columns: matrix[rows, columns])

    def transposed(self) -> "Variable":
        return Variable(self.name, self.shape[::-1], lambda rows, columns: self.part(columns, rows).T)

    def rows(self, start: int, stop: int) -> Matrix:
        values = self.part(slice(start, stop), slice(None))
        return np.asfortranarray(values, "M8[ns]" if values.dtype.kind == "M" else values.dtype.newbyteorder("="))


def tabulate(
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
        notes.append(f"Read {main.name}, and not {', '.join(unused)}. Choose with --set {plugin}.variable=NAME.")
    parts = (times or _clock(variables, length)) + parts
    labels = ["time"] * (sum(part.shape[1] for part in parts) - len(labels)) + labels

    def batch(start: int, stop: int) -> pa.RecordBatch:
        return pa.record_batch([column for part in parts for column in part.rows(start, stop).T], labels)

    def batches(step: int) -> Iterator[pa.RecordBatch]:
        return (batch(start, min(start + step, length)) for start in range(0, length, step))

    return Recording(batch(0, 0).schema, batches(batch_rows(len(labels))), length, notes)


def _main(variables: list[Variable], chosen: str | None) -> Variable:
    if not variables:
        raise InputError(
            "It holds no vector or matrix of real numbers. Save the samples as a (samples, channels) matrix; "
            "a MATLAB table needs table2array or writetable first."
        )
    by_name = {variable.name: variable for variable in variables}
    if chosen is not None and chosen not in by_name:
        raise InputError(f"There is no numeric variable {chosen!r}. Valid: {', '.join(by_name)}.")
    return by_name[chosen] if chosen is not None else max(variables, key=lambda v: (max(v.shape), min(v.shape)))


def _runs_across(main: Variable, variables: list[Variable]) -> bool:
    height, width = main.shape
    timed = any(_TIME.fullmatch(other.name) and sorted(other.shape) == [1, width] for other in variables)
    return width > height > 0 and (timed or height == 1 or width >= max(200, 20 * height))


def _clock(variables: list[Variable], length: int) -> list[Variable]:
    """Seconds, if the file states a sampling rate."""
    for variable in variables:
        if variable.shape == (1, 1) and _RATE.fullmatch(variable.name) and (rate := variable.rows(0, 1).item()) > 0:
            break
    else:
        return []
    return [Variable("time", (length, 1), lambda rows, _: np.arange(rows.start, rows.stop)[:, None] / rate)]
