"""Which columns say whose row it is. The rows decide, and a column's name only settles what they leave open."""

import re
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pyarrow as pa

from topostream.columns.names import is_sensor_name, is_status_name
from topostream.core.arrays import Indices, Matrix
from topostream.recordings.flow import times_of
from topostream.timestamps.fields import as_floats, is_numeric, spoken

MAX_VALUE_COLUMNS = 40
"""A table with more is in wide form, unless its first rows or a column's name say otherwise."""
MIN_GAIN = 1.2
"""A label must make this many distinct rows of each one that the time and the other labels leave."""
MIN_SWITCHES = 0.3
"""Share of rows, in time order. Sensors that take turns switch more often than this, and a state less."""
MIN_STEADINESS = 0.6
"""Share of stamps at which a sensor has its usual number of rows. Chance gives a measured value at most 0.5."""
MIN_REGULARITY = 0.7
"""Share of a sensor's steps that are its usual one. A label that changes at random has at most 0.5."""

_MAY_BE_MEASURED = re.compile("signal|meter|gauge|point|series|variable|quantity|measurement|field|parameter", re.I)
_RUN = re.compile(r"(run|trial|subject|session|experiment|episode|repeat|replicate|seed)( ?(id|no|number))?")
_CALENDAR = re.compile(r"(week ?)?day( of week| name)?|dow|month|season|shift")
_UNIT = re.compile(r"units?( of measure)?|uom|einheit|eenheid|unité|unidad")


def is_run_name(name: str) -> bool:
    return bool(_RUN.fullmatch(spoken(name)))


def is_unit_name(name: str) -> bool:
    return bool(_UNIT.fullmatch(spoken(name)))


def names_sensors(field: pa.Field) -> bool:
    """Whether the name alone shows a label. Whole numbers called "signal" or "meter" may be a measurement."""
    return is_sensor_name(field.name) and not (is_numeric(field.type) and _MAY_BE_MEASURED.fullmatch(field.name))


def possible_labels(head: pa.RecordBatch) -> list[str]:
    """The columns that may be labels, judged by the first rows of a recording whose first column is the time."""
    fields, steps = list(head.schema)[1:], np.diff(times_of(head))
    numbers = sum(is_numeric(field.type) for field in fields)
    is_series = bool((steps > 0).all() or (steps < 0).all())

    def may_be(field: pa.Field) -> bool:
        if is_status_name(field.name) or _CALENDAR.fullmatch(spoken(field.name)):
            return False
        is_named = names_sensors(field) or is_run_name(field.name)
        if field.type == pa.string():
            return is_named or not is_series or numbers <= MAX_VALUE_COLUMNS
        if not (is_numeric(field.type) and numbers > 1 and (is_named or numbers <= MAX_VALUE_COLUMNS)):
            return False
        values = as_floats(head[field.name].drop_null())
        is_whole = len(values) > head.num_rows / 2 and np.isfinite(values).all() and not (values % 1).any()
        return bool(is_whole and (is_named or not is_series or cycles(values)))

    return [field.name for field in fields if may_be(field)] if numbers else []


def cycles(values: Matrix) -> bool:
    """Whether the same few values come again and again in one order. A constant does."""
    count = len(np.unique(values))
    return count <= len(values) / 2 and bool(np.mean(values[count:] == values[:-count]) > 0.8)


def codes_of(column: pa.Array) -> Indices:
    """A number for each distinct value, counted from zero in the order of appearance."""
    return np.asarray(column.dictionary_encode(null_encoding="encode").indices, np.intp)


def choose_keys(sample: pa.RecordBatch, labels: Sequence[str]) -> list[str]:
    """The fewest of ``labels`` that sort the rows into one series a sensor; none if the table is in wide form.

    ``sample`` holds all rows of some span of time, in the file's order.
    """
    sample = _distinct_rows(sample)
    codes = {name: codes_of(sample[name]) for name in labels}
    values = sum(is_numeric(field.type) and field.name not in labels for field in list(sample.schema)[1:])
    fields = sorted(
        map(sample.schema.field, labels),
        key=lambda f: (is_unit_name(f.name), not is_sensor_name(f.name), is_numeric(f.type), -codes[f.name].max()),
    )
    chain, keys = [_Grouping(times_of(sample), np.zeros(len(sample), np.intp))], []
    while found := next(
        (f for f in fields if _tells_apart(f, chain[-1], chain[-1].split(codes[f.name]), is_lone_value=values <= 1)),
        None,
    ):
        fields.remove(found)
        keys.append(found.name)
        chain.append(chain[-1].split(codes[found.name]))
    # Where stamps are coarse, any flag tells some rows apart. It leaves a varying number of them at each stamp.
    while keys and not (chain[-1].clashes < 0.1 or chain[-1].is_steady or names_sensors(sample.schema.field(keys[-1]))):
        keys.pop()
        chain.pop()
    for key in reversed(list(keys)):
        others = chain[0]
        for other in keys:
            others = others if other == key else others.split(codes[other])
        if others.groups == chain[-1].groups:
            keys.remove(key)
    return sorted(keys, key=sample.schema.names.index)


def comes_in_blocks(codes: Indices) -> bool:
    """Whether each label's rows stand together."""
    return bool(np.count_nonzero(np.diff(codes)) <= codes.max(initial=0))


class _Grouping:
    """Rows sorted into would-be sensors, and how much each group looks like one series."""

    def __init__(self, times: Matrix, codes: Indices) -> None:
        self.times, self.codes, self.groups = times, codes, int(codes.max(initial=0)) + 1

    def split(self, codes: Indices) -> "_Grouping":
        return _Grouping(self.times, codes_of(pa.array(self.codes * (codes.max(initial=0) + 1) + codes)))

    @cached_property
    def order(self) -> Indices:
        """By group, then by time."""
        return np.lexsort((self.times, self.codes))

    @cached_property
    def cells(self) -> Indices:
        """Where in `order` each distinct pair of group and time starts."""
        changes = (np.diff(self.codes[self.order]) != 0) | (np.diff(self.times[self.order]) != 0)
        return np.flatnonzero(np.concatenate([[True], changes]))

    @property
    def clashes(self) -> float:
        """The share of rows that have the group and time of an earlier one."""
        return 1 - len(self.cells) / len(self.codes)

    @cached_property
    def is_steady(self) -> bool:
        """Whether most groups have, at most stamps, their usual number of rows."""
        sizes, groups = np.diff(self.cells, append=len(self.codes)), self.codes[self.order[self.cells]]
        usual = np.count_nonzero(sizes == _medians(sizes, groups, self.groups)[groups])
        return bool(usual >= MIN_STEADINESS * self.groups * len(np.unique(self.times)))

    @cached_property
    def is_regular(self) -> bool:
        """Whether most groups advance by a step of their own."""
        rows = self.order[self.cells]
        within = np.diff(self.codes[rows]) == 0
        steps, groups = np.diff(self.times[rows])[within], self.codes[rows[1:]][within]
        usual = _medians(steps, groups, self.groups)[groups]
        return bool(np.count_nonzero(np.abs(steps - usual) <= usual / 4) > MIN_REGULARITY * len(steps))


def _tells_apart(field: pa.Field, before: _Grouping, after: _Grouping, *, is_lone_value: bool) -> bool:
    """Whether the column, which splits the groups ``before`` into those ``after``, parts sensors from each other."""
    rows, is_text = len(after.codes), not is_numeric(field.type)
    if not before.groups < after.groups <= rows / 2:
        return False
    if len(after.cells) >= MIN_GAIN * len(before.cells):
        # A rounded measurement tells rows apart too, but now and then two sensors share a value.
        is_exact = after.clashes == 0 and after.groups <= rows / 10
        return is_text or is_sensor_name(field.name) or is_exact or after.is_steady or comes_in_blocks(after.codes)
    if np.mean(np.diff(after.codes[before.order]) != 0) < MIN_SWITCHES:
        return False
    if names_sensors(field) or comes_in_blocks(after.codes):
        return True
    return (after.is_regular and not before.is_regular) or (is_text and is_lone_value and before.groups == 1)


def _medians(values: Matrix, groups: Indices, count: int) -> Matrix:
    """The median of each group's values; for a group without any, an arbitrary one."""
    sizes = np.bincount(groups, minlength=count)
    ordered = np.append(values[np.lexsort((values, groups))], 0)
    return np.asarray(ordered[np.cumsum(sizes) - sizes + sizes // 2])


def _distinct_rows(sample: pa.RecordBatch) -> pa.RecordBatch:
    """Without the rows that an export holds twice."""
    codes = np.zeros(len(sample), np.intp)
    for column in (column for column in sample.columns if not pa.types.is_nested(column.type)):
        codes = codes_of(pa.array(codes * len(sample) + codes_of(column)))
    return sample.take(np.unique(codes, return_index=True)[1])
