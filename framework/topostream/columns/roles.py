"""Decides which column is the time, which are channels, and which are set aside."""

from collections import Counter, defaultdict
from dataclasses import asdict, dataclass
from fnmatch import fnmatchcase

import pyarrow as pa

from topostream.columns.quantities import best_quantity, quantities
from topostream.core.arrays import State
from topostream.core.errors import InputError
from topostream.core.wording import listed, metadata, words
from topostream.plugin_api.settings import Settings
from topostream.timestamps.ticks import (
    TimeColumn,
    as_floats,
    counts_rows,
    find_time,
    is_numeric,
    is_text,
    named_like_time,
)

MAX_CHANNELS = 4096
SAMPLE_ROWS = 64
"""How many first rows decide what the columns are."""
NOT_CHOSEN = "not chosen by --columns"

_STATUS_WORDS = {"stat", "status", "flag", "flags", "quality", "digital", "lstate"}
_COUNTER_NAMES = {"index", "idx", "row", "id", "counter", "seq", "sequence", "index level 0", "unnamed 0", "fracsec"}


@dataclass(frozen=True)
class ColumnRoles:
    time: TimeColumn | None
    channels: tuple[str, ...]
    units: tuple[str | None, ...]
    set_aside: dict[str, str]
    """Why each other column is no channel."""
    notes: tuple[str, ...]
    numeric: tuple[str, ...] = ()
    """Every chosen column that holds a signal, whatever its quantity. The channels are among them."""
    mixture_notes: tuple[str, ...] = ()
    """Says which of those columns are no channels, because they measure another quantity."""

    def state(self) -> State:
        return {key: list(value) if isinstance(value, tuple) else value for key, value in asdict(self).items()}

    @classmethod
    def restored(cls, state: State) -> "ColumnRoles":
        time = state["time"] and TimeColumn(**state["time"])
        lists = {key: tuple(state.get(key, ())) for key in ("channels", "units", "notes", "numeric", "mixture_notes")}
        return cls(time, set_aside=state["set_aside"], **lists)


def understand(sample: pa.RecordBatch, settings: Settings, *, one_quantity: bool = True) -> ColumnRoles:
    """The roles of the columns, judged by their types, names and first rows.

    Without ``one_quantity``, a mix of frequencies, magnitudes and angles is kept whole.
    """
    sample = sample.slice(0, SAMPLE_ROWS)
    if repeated := [name for name, count in Counter(sample.schema.names).items() if count > 1]:
        raise InputError(f"Several columns have the same name: {listed(repeated)}. Give each its own.")
    time = find_time(sample)
    columns = {f.name: (f, c) for f, c in zip(sample.schema, sample.columns, strict=True) if not _is(time, f.name)}
    chosen = _chosen(list(columns), settings.columns)
    set_aside = {}
    for name, (field, column) in columns.items():
        insisted = name in settings.columns and is_numeric(field.type)
        if why := NOT_CHOSEN if name not in chosen else not insisted and _why_no_signal(field, column):
            set_aside[name] = why
    notes = _set_aside_notes(set_aside)
    fields = [field for name, (field, _) in columns.items() if name not in set_aside]
    numeric = tuple(field.name for field in fields)
    mixture_notes: list[str] = []
    if one_quantity and not settings.columns and (kept := best_quantity(found := quantities(fields))):
        others = {name: kind for name, kind in found.items() if kind != kept}
        set_aside |= {name: f"{kind}, not {kept}" for name, kind in others.items()}
        fields = [field for field in fields if field.name not in others]
        mixture_notes = _mixture_notes(kept, others)
    if one_quantity and len(fields) > MAX_CHANNELS:
        raise InputError(f"There are {len(fields):,} channels, and the limit is {MAX_CHANNELS:,}; use --columns.")
    units = tuple(metadata(field, "unit") for field in fields)
    channels = tuple(field.name for field in fields)
    return ColumnRoles(time, channels, units, set_aside, tuple(notes), numeric, tuple(mixture_notes))


def _is(time: TimeColumn | None, name: str) -> bool:
    return time is not None and time.name == name


def _chosen(names: list[str], globs: tuple[str, ...]) -> set[str]:
    chosen = set() if globs else set(names)
    for glob in globs:
        # A name is taken as it stands, since it may hold brackets or commas.
        matches = [glob] if glob in names else [name for name in names if fnmatchcase(name, glob)]
        if not matches and "," in glob:
            matches = list(_chosen(names, tuple(part.strip() for part in glob.split(","))))
        if not matches:
            raise InputError(f"--columns {glob!r} matches none of the channels: {listed(names) or 'there are none'}.")
        chosen.update(matches)
    return chosen


def _why_no_signal(field: pa.Field, column: pa.Array) -> str | None:
    if pa.types.is_boolean(field.type):
        return "true or false"
    if is_text(field.type):
        return "text"
    if pa.types.is_temporal(field.type) or (is_numeric(field.type) and named_like_time(field, column)):
        return "a second time column"
    if not (is_numeric(field.type) or pa.types.is_null(field.type)):
        return "not numbers"
    numbers, name = as_floats(column), words(field.name)
    whole = bool((numbers.round() == numbers).all())
    if metadata(field, "quantity") in ("status", "digital") or (whole and _STATUS_WORDS.intersection(name)):
        return "status"
    if counts_rows(numbers) or (whole and " ".join(name) in _COUNTER_NAMES):
        return "row counter"
    return None


def _set_aside_notes(set_aside: dict[str, str]) -> list[str]:
    by_reason = defaultdict(list)
    for name, why in set_aside.items():
        by_reason[why].append(name)
    return [f"Set aside ({why}): {listed(names)}." for why, names in by_reason.items() if why != NOT_CHOSEN]


def _mixture_notes(kept: str, others: dict[str, str]) -> list[str]:
    if not others:
        return []
    return [
        f"The recording mixes quantities, so the {kept} channels are used, and not those of "
        f"{', '.join(dict.fromkeys(others.values()))}: {listed(others)}. Choose others with --columns GLOB."
    ]
