"""xarray's Dataset and DataArray, as tables. The library itself is not needed."""

from collections.abc import Callable
from itertools import product
from typing import Any

import pyarrow as pa

from topostream.core.errors import InputError
from topostream.core.wording import listed, words
from topostream.recordings.long_form.labels import is_run_name

_TIME_WORDS = {"t", "time", "times", "timestamp", "date", "datetime", "sample", "samples", "step"}


def is_labelled(data: object) -> bool:
    return hasattr(data, "coords") and hasattr(data, "sizes")


def labelled_runs(data: Any) -> list[Any]:
    """The slices along a dimension that is called as runs are, such as "trial"; none if there is no such dimension."""
    runs = next((name for name in data.sizes if is_run_name(str(name).removesuffix("s"))), None)
    return [data.isel({runs: k}, drop=True) for k in range(data.sizes[runs])] if runs else []


def from_labelled(data: Any, to_arrow: Callable[[Any], pa.Array]) -> pa.Table:
    """One row for each time, and a column for each variable at each place along its other dimensions."""
    time = _time_dimension(data)
    every = data.data_vars.items() if hasattr(data, "data_vars") else [(data.name or "", data)]
    variables = {str(name): variable for name, variable in every if time in variable.dims}
    columns = [(pa.field(str(time), pa.null(), metadata=_tags(data[time]) | {"index": ""}), data[time].to_index())] * (
        time in data.coords
    )
    for name, variable in variables.items():
        others = [dimension for dimension in variable.dims if dimension != time]
        values = variable.transpose(time, *others).to_numpy().reshape(data.sizes[time], -1)
        for k, labels in enumerate(product(*(variable[dimension].to_numpy().tolist() for dimension in others))):
            site, *rest = [label.decode() if isinstance(label, bytes) else str(label) for label in labels] or [""]
            what = " ".join(filter(None, [name if len(variables) > 1 or not site else "", *rest]))
            tags = _tags(variable) | ({"site": site} if site and what else {})
            columns.append((pa.field(".".join(filter(None, [site, what])), pa.null(), metadata=tags), values[:, k]))
    arrays = [to_arrow(values) for _, values in columns]
    return pa.table(arrays, pa.schema(f.with_type(array.type) for (f, _), array in zip(columns, arrays, strict=True)))


def _tags(variable: Any) -> dict[str, str]:
    unit = variable.attrs.get("units") or variable.attrs.get("unit")
    return {"unit": str(unit)} if unit else {}


def _time_dimension(data: Any) -> Any:
    """The one with dates, else the one that is called as time is, else the longest."""
    if not (names := list(data.sizes)):
        raise InputError("The xarray object has no dimension. Give it one for the time.")
    dated = [name for name in names if name in data.coords and data[name].dtype.kind in "Mm"]
    called = [name for name in dated or names if _TIME_WORDS.intersection(words(str(name)))]
    if len(found := called or dated) > 1:
        raise InputError(f"The dimensions {listed(map(str, found))} may each be the time. Select along all but one.")
    return found[0] if found else max(names, key=data.sizes.get)
