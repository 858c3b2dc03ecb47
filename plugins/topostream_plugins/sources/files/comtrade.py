"""COMTRADE records (IEEE C37.111). The library reads the configuration; the samples are read here, in batches."""

import io
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import IO, Any

import numpy as np
import pyarrow as pa

from topostream import InputError, RealArray, Recording
from topostream_plugins.sources.files.access import signature, streamed, suffix
from topostream_plugins.sources.files.base import FileSource, channel
from topostream_plugins.sources.files.limits import MAX_LINE_LENGTH, MIB, batch_rows, check_columns
from topostream_plugins.sources.files.text import decode

_BINARY_TYPES = {"BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}
_MISSING = {"ASCII": 99999, "BINARY": -(2**15), "BINARY32": -(2**31)}
_SECTION = re.compile(rb"(?:\xef\xbb\xbf)?--- *file type: *([a-z]+)", re.I)


class Comtrade(FileSource):
    """COMTRADE records: a .cfg with its .dat, or a .cff."""

    name = "comtrade"
    title = "COMTRADE"
    suffixes = (".cff", ".cfg")

    def claims(self, location: str) -> bool:
        is_data = suffix(location) == ".dat" and any(map(signature, _siblings(location, "cfg")))
        return is_data or super().claims(location)

    @contextmanager
    def read(self, location: str) -> Iterator[Recording]:
        with ExitStack() as stack:
            if suffix(location) == ".cff":
                data: IO[bytes] = io.BufferedReader(stack.enter_context(streamed(location)))
                text = _leading_sections(data)
            else:
                text = _open_sibling(stack, location, "cfg").read(16 * MIB)
                data = _open_sibling(stack, location, "dat")
            config = _parse_config(decode(text))
            fields = [channel(analog.name, analog.uu) for analog in config.analog_channels]
            is_dated = config.start_timestamp.year > 1
            schema = pa.schema([pa.field("time", pa.timestamp("ns") if is_dated else pa.float64()), *fields])
            notes = []
            if status := [status.name for status in config.status_channels]:
                notes.append(f"Set aside the status channels: {', '.join(status[:8])}{', ...' * (len(status) > 8)}.")
            yield Recording(schema, _batches(data, config, schema, notes), config.sample_rates[-1][1], notes)


def _siblings(location: str, extension: str) -> list[str]:
    stem = location[: location.lower().rindex(suffix(location))]
    return [location] if suffix(location) == f".{extension}" else [f"{stem}.{extension}", f"{stem}.{extension.upper()}"]


def _open_sibling(stack: ExitStack, location: str, extension: str) -> IO[bytes]:
    for sibling in _siblings(location, extension):
        try:
            return io.BufferedReader(stack.enter_context(streamed(sibling)))
        except FileNotFoundError:
            if sibling == location:
                raise
    raise InputError(f"A COMTRADE record needs its .{extension} file beside it, under the same name.")


def _leading_sections(file: IO[bytes]) -> bytes:
    """The configuration in a .cff file, which is left at the start of its samples."""
    section, lines = b"", []
    while section != b"DAT":
        if not (line := file.readline(MAX_LINE_LENGTH)):
            raise ValueError("it has no DAT section")
        if heading := _SECTION.match(line):
            section = heading[1].upper()
        elif section == b"CFG":
            lines.append(line)
    return b"".join(lines)


def _parse_config(text: str) -> Any:
    from comtrade import Cfg

    lines = text.strip().splitlines()
    check_columns(sum(map(int, re.findall(r"(\d+)[AD]", "".join(lines[1:2]).upper()))))
    config = Cfg(ignore_warnings=True)
    try:
        config.read("\n".join(lines))
    except TypeError:
        raise ValueError("its configuration is incomplete") from None
    if config.ft.upper() not in (*_BINARY_TYPES, "ASCII") or not config.sample_rates:
        raise ValueError(f"its data type is {config.ft!r}")
    return config


def _batches(data: IO[bytes], config: Any, schema: pa.Schema, notes: list[str]) -> Iterator[pa.RecordBatch]:
    kind = config.ft.upper()
    gains, offsets = np.array([(analog.a, analog.b) for analog in config.analog_channels]).reshape(-1, 2).T
    count = 0
    for rows in _ascii_rows(data, config) if kind == "ASCII" else _binary_rows(data, config):
        raw = rows[:, 1:]
        values = np.where(raw == _MISSING.get(kind, np.nan), np.nan, raw * gains + offsets)
        seconds = _seconds(np.arange(count, count + len(rows)), rows[:, 0], config)
        times = (
            seconds if schema.types[0] == pa.float64() else _start(config) + np.round(seconds * 1e9).astype("m8[ns]")
        )
        yield pa.record_batch([times, *np.asfortranarray(values).T], schema)
        count += len(rows)
    if count != (stated := config.sample_rates[-1][1]):
        notes.append(f"The configuration states {stated:,} samples, and the data file holds {count:,}.")


def _ascii_rows(data: IO[bytes], config: Any) -> Iterator[RealArray]:
    """The time stamp and the analog values of each sample."""
    width = 2 + config.analog_count
    lines = (line.strip(b"\x1a \r\n").split(b",") for line in iter(lambda: data.readline(MAX_LINE_LENGTH), b""))
    while part := list(islice(lines, batch_rows(width) // 4)):
        cells = [[float(cell.strip() or "nan") for cell in row[1:width]] for row in part if len(row) >= width]
        yield np.array(cells).reshape(-1, width - 1)


def _binary_rows(data: IO[bytes], config: Any) -> Iterator[RealArray]:
    analog = ("analog", _BINARY_TYPES[config.ft.upper()], (config.analog_count,))
    record = np.dtype(
        [("number", "<u4"), ("stamp", "<u4"), analog, ("status", "<u2", (-(-config.status_count // 16),))]
    )
    while chunk := data.read(record.itemsize * batch_rows(config.analog_count)):
        records = np.frombuffer(chunk, record, count=len(chunk) // record.itemsize)
        yield np.column_stack([records["stamp"].astype(float), records["analog"]])


def _seconds(indices: Any, stamps: RealArray, config: Any) -> RealArray:
    """From the stated sampling rates; only a record without one is timed by its stamps."""
    if not all(rate > 0 for rate, _ in config.sample_rates):
        return np.asarray(stamps * config.time_base * config.timemult)
    seconds, first = np.zeros(len(indices)), 0
    for k, (rate, last) in enumerate(config.sample_rates, start=1):
        seconds += np.clip(indices - first, 0, last - 1 - first if k < len(config.sample_rates) else None) / rate
        first = last - 1
    return seconds


def _start(config: Any) -> np.datetime64:
    start = config.start_timestamp
    if start.year < 100:  # The 1991 revision writes two digits.
        start = start.replace(year=start.year + (1900 if start.year > 68 else 2000))
    return np.datetime64(start, "ns")
