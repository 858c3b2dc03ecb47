"""A small clean recording, ways to write it, and a check that it was read back."""

from datetime import datetime, timedelta

import numpy as np
import pyarrow as pa

from topostream import Settings
from topostream.recordings import open_recording

NAMES = ["North", "Süd", "East side"]
VALUES = (np.random.default_rng(0).normal(size=(300, 3)) * [1, 500, 3] + [0, 2300, 50]).round(4)
TIMES = [datetime(2024, 1, 10, 9) + timedelta(minutes=37 * k) for k in range(len(VALUES))]


def rows(stamp=str, number=repr):
    return [["time", *NAMES]] + [[stamp(t), *map(number, row)] for t, row in zip(TIMES, VALUES.tolist(), strict=True)]


def text(table=None, separator=",", end="\n"):
    return "".join(separator.join(map(str, row)) + end for row in table or rows())


def clean_table():
    return pa.table([pa.array(TIMES, pa.timestamp("ns")), *VALUES.T], ["time", *NAMES])


def read(data, **settings):
    """The whole table, and the notes as one text."""
    recording = open_recording(data, Settings(**settings))
    table = pa.Table.from_batches(list(recording), recording.schema)
    return table, " ".join(recording.notes)


def read_text(folder, content, name="data.csv", **settings):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read(folder / name, **settings)


def values(table):
    return np.column_stack([table[name].to_numpy() for name in table.schema.names if name != "time"])


def units(table):
    return [(field.metadata or {}).get(b"unit", b"").decode() for field in table.schema if field.name != "time"]


def times(table):
    """As naive datetimes; those with a zone in UTC."""
    return table["time"].to_numpy().astype("M8[us]").tolist()


def assert_clean(table):
    assert table.schema.names == ["time", *NAMES]
    assert times(table) == TIMES
    np.testing.assert_array_equal(values(table), VALUES)
