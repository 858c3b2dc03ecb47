"""JSON Lines: one object, or one array, for each row."""

import json
import marshal
import re
import tempfile
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import IO, Any

import pyarrow as pa

from topostream import InputError, Recording
from topostream_plugins.sources.files.limits import check_columns

MIN_FILL = 0.6
"""Where the keys that some lines lack are in fewer lines than this share, each line is one sensor's."""

_STRAY_COMMA = re.compile(r",(?=\s*[}\]]?\s*$)")
"""At the end of a line, as in an array with one object a line."""
_CELLS_A_BATCH = 1 << 17
Values = dict[str, Any]
"""A line's values by column."""


def is_json_lines(head: list[str]) -> bool:
    """Whether most first lines are whole objects or arrays. One line alone is a document."""
    lines = [line for line in head[:40] if line.strip()]
    rows = [line for line in lines if line.lstrip()[0] in "{[" and _parsed(line) is not None]
    return len(rows) > max(1, len(lines) / 2)


def read_json_lines(lines: Iterable[tuple[int, str]], missing: float | None, notes: list[str]) -> Recording:
    """The table of numbered ``lines``. Any line may bring a new key, so all are read first, into a temporary file."""
    copy = tempfile.TemporaryFile()  # noqa: SIM115  (The batches close it.)
    try:
        kinds, count, parts = _survey(lines, copy, notes)
    except BaseException:
        copy.close()
        raise
    types = {key: _type_of(found) for key, found in kinds.items()}
    if mixed := [key for key, kind in types.items() if kind != pa.string() and kinds[key]["text"]]:
        notes.append(f"Text where a number belongs was left empty, in {', '.join(mixed[:12])}.")
    sparse = [key for key, kind in types.items() if kind == pa.float64() and kinds[key].total() < MIN_FILL * count]
    is_long = len(sparse) > 1 and all(
        kind != pa.float64() or key in sparse or _is_time(key) for key, kind in types.items()
    )
    if is_long:
        types = {key: kind for key, kind in types.items() if key not in sparse} | {
            "(key)": pa.string(),
            "value": pa.float64(),
        }
    schema = pa.schema(types)

    def batches() -> Iterator[pa.RecordBatch]:
        with copy:
            copy.seek(0)
            for rows in (marshal.load(copy) for _ in range(parts)):
                if is_long:
                    rows = [row | {"(key)": key, "value": row[key]} for row in rows for key in row if key not in types]
                yield pa.record_batch(
                    [_column([row.get(f.name) for row in rows], f.type, missing) for f in schema], schema
                )

    return Recording(schema, batches(), count, notes)


def _survey(
    lines: Iterable[tuple[int, str]], copy: IO[bytes], notes: list[str]
) -> tuple[dict[str, Counter[str]], int, int]:
    """The kinds of value under each key, the number of rows, and the number of lists of them that ``copy`` got."""
    kinds: dict[str, Counter[str]] = defaultdict(Counter)
    rows, count, parts, unread, example = list[Values](), 0, 0, 0, ""
    for number, line in lines:
        if (row := _parsed(line)) is None:
            unread += bool(line.strip("\0\x1a \t\n[]"))
            example = example or (f"line {number}: {line.strip()[:60]!r}" if unread else "")
            continue
        for key, value in row.items():
            kinds[key][_kind_of(value)] += 1
        check_columns(len(kinds))
        rows.append(row)
        if len(rows) * len(kinds) >= _CELLS_A_BATCH:
            marshal.dump(rows, copy)
            rows, count, parts = [], count + len(rows), parts + 1
    marshal.dump(rows, copy)
    if unread > count + len(rows):
        raise InputError(f"It starts as JSON Lines, and most of its lines are not JSON, such as {example}.")
    if unread:
        notes.append(f"Skipped what is not JSON ({unread:,} of the lines, first {example}).")
    return kinds, count + len(rows), parts + 1


def _parsed(line: str) -> Values | None:
    """None unless the line is an object or an array. Nested keys are joined with dots."""
    try:
        value = json.loads(_STRAY_COMMA.sub("", line))
        return dict(_flattened(value, "")) if isinstance(value, dict | list) else None
    except (ValueError, RecursionError):
        return None


def _flattened(value: Any, path: str) -> Iterator[tuple[str, Any]]:
    for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
        if isinstance(inner, dict | list):
            yield from _flattened(inner, f"{path}{key}.")
        else:
            yield f"{path}{key}".encode(errors="replace").decode(), inner


def _kind_of(value: object) -> str:
    if type(value) is int:
        return "long" if 2**53 < abs(value) < 2**63 else "number"
    return {float: "number", str: "text", bool: "flag"}.get(type(value), "null")


def _type_of(kinds: Counter[str]) -> pa.DataType:
    if kinds["text"] + kinds["flag"] > kinds["number"] + kinds["long"]:
        return pa.string()
    # Nanoseconds since 1970 have more digits than a float keeps.
    return pa.int64() if kinds["long"] > kinds["number"] else pa.float64()


def _is_time(key: str) -> bool:
    return key.lower() in ("t", "ts") or "time" in key.lower()


def _column(values: list[Any], kind: pa.DataType, missing: float | None) -> pa.Array:
    if kind == pa.string():
        return pa.array([None if value is None else str(value).encode(errors="replace") for value in values], kind)
    if kind == pa.int64():
        return pa.array([value if type(value) is int and abs(value) < 2**63 else None for value in values], kind)
    return pa.array([None if (number := _number(value)) == missing else number for value in values], kind)


def _number(value: Any) -> float | None:
    try:
        return None if value is None or isinstance(value, bool) else float(value)
    except (ValueError, OverflowError):
        return None
