"""The samples of a COMTRADE record, in batches: their times, and their values without those that are missing."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice, takewhile
from typing import IO, NamedTuple

import numpy as np
import pyarrow as pa

from topostream import Mask, Matrix, RealArray
from topostream_plugins.sources.files.comtrade.configuration import DATA_TYPES, RecordConfiguration
from topostream_plugins.sources.files.limits import MAX_LINE_LENGTH, batch_rows

_PADDING = (0x00, 0x1A, 0xFF)
"""The bytes with which writers fill the last block of a file."""
_ROLLOVERS = np.array([2**16, 10**6, 2**24, 2**31, 2**32, 10**10, 10**13], float)
"""The counts at which stamps start again: the widths of counters and of text fields."""
_STAT_FLAG = re.compile(r"(?:(?P<station>.*)[_: .])?(?P<flag>DTVLD|PMUERR|SYNC|SORT)", re.I)
"""How the schema for phasor data calls bits 15 to 12 of a PMU's STAT word. Each is 1 when something is wrong."""


class RawSamples(NamedTuple):
    """Rows as the data file has them, with NaN for an empty field."""

    numbers: RealArray
    stamps: RealArray
    analog: RealArray
    flags: Mask
    """The status channels that were asked for."""


def batches(
    data: IO[bytes], config: RecordConfiguration, schema: pa.Schema, notes: list[str]
) -> Iterator[pa.RecordBatch]:
    analogs, validity = config.parsed.analog_channels, _validity(config)
    gains, offsets = np.array([(analog.a, analog.b) for analog in analogs]).reshape(-1, 2).T
    clock, counts = _SampleClock(config), Counter[str]()
    read = _ascii_samples if config.data_type == "ASCII" else _binary_samples
    for raw in (raw for raw in read(data, config, list(validity)) if len(raw.numbers)):
        is_marked = _is_marked(raw.analog, config)
        is_flagged = raw.flags @ np.array(list(validity.values()), bool).reshape(len(validity), len(analogs))
        values = np.asfortranarray(np.where(is_marked | is_flagged, np.nan, raw.analog * gains + offsets))
        seconds = clock.seconds(raw)
        known = np.abs(seconds) < 1e9
        times = (
            seconds
            if config.start is None
            else config.start + np.round(np.where(known, seconds, 0) * 1e9).astype("m8[ns]")
        )
        columns = [pa.array(column, from_pandas=True) for column in values.T]
        yield pa.record_batch([pa.array(times, schema.types[0], mask=~known), *columns], schema)
        counts.update(rows=len(values), marked=int(is_marked.sum()), flagged=int(is_flagged.any(axis=1).sum()))
    if counts["rows"] != config.samples:
        notes.append(
            f"The configuration states {config.samples:,} samples, and the data file holds {counts['rows']:,}."
        )
    if counts["marked"]:
        notes.append(f"The record marks {counts['marked']:,} of its values as missing.")
    if counts["flagged"]:
        notes.append(
            f"A PMU flags {counts['flagged']:,} of the samples as invalid or out of step; those values are missing."
        )
    if clock.skipped:
        notes.append(
            f"The record states a rate, and its stamps or numbers show that {clock.skipped:,} samples are lost."
        )


def _validity(config: RecordConfiguration) -> dict[int, Mask]:
    """The status channels that flag a PMU's data, each with the analog channels that it puts in doubt."""
    analogs = config.parsed.analog_channels
    flags = {k: m for k, status in enumerate(config.parsed.status_channels) if (m := _STAT_FLAG.fullmatch(status.name))}
    stations = {match["station"] for match in flags.values() if match["flag"].upper() == "DTVLD"}
    is_angle = np.array([analog.uu.lower().startswith(("deg", "rad")) for analog in analogs], bool)
    words = {station: _words(station) for station in stations if station}
    owners = [_owner(_words(analog.name), words) for analog in analogs]
    doubted = {}
    for k, match in flags.items():
        if match["station"] in stations:
            own = np.array([len(stations) == 1 or owner == match["station"] for owner in owners], bool)
            doubted[k] = own & is_angle if match["flag"].upper() in ("SYNC", "SORT") else own
    return doubted


def _words(name: str) -> list[str]:
    return re.split(r"[-_:. !]+", name.upper())


def _owner(channel: list[str], stations: dict[str, list[str]]) -> str | None:
    """The one station whose name starts with the most of the channel's words; of equals, the shortest.

    A historian calls the flags by the tag of the STAT word, so NORTH:STAT owns NORTH-BUS1:VM.
    """
    ranks = {
        station: (sum(takewhile(bool, map(str.__eq__, words, channel))), -len(words))
        for station, words in stations.items()
    }
    best = max(ranks.values(), default=(0, 0))
    owners = [station for station, rank in ranks.items() if rank == best]
    return owners[0] if best[0] and len(owners) == 1 else None


def _is_marked(raw: RealArray, config: RecordConfiguration) -> Mask:
    """Where a value is its revision's mark for a missing one, or another revision's that the channel cannot reach."""
    is_first = config.parsed.rev_year == "1991"
    own, foreign = {
        "ASCII": (999_999, 99_999) if is_first else (99_999, 999_999),
        "BINARY": (-1, -(2**15)) if is_first else (-(2**15), np.nan),
        "BINARY32": (-(2**31), np.nan),
        "FLOAT32": (float(np.finfo(np.float32).min), float(np.finfo(np.float32).max)),
    }[config.data_type]
    low, high = np.array([(a.cmin, a.cmax) for a in config.parsed.analog_channels]).reshape(-1, 2).T
    return np.asarray((raw == own) | ((raw == foreign) & ((raw < low) | (raw > high))))


def _ascii_samples(data: IO[bytes], config: RecordConfiguration, flags: list[int]) -> Iterator[RawSamples]:
    width, done = 2 + config.parsed.analog_count, 0
    lines = (line.strip(b"\0\x1a \r\n").split(b",") for line in iter(lambda: data.readline(MAX_LINE_LENGTH), b""))
    while part := list(islice(lines, batch_rows(width) // 4)):
        part = [row for row in part if len(row) >= width]
        cells = np.array([[float(cell.strip() or "nan") for cell in row[:width]] for row in part]).reshape(-1, width)
        bits = np.array(
            [[b"".join(row[width + k : width + k + 1]).strip() == b"1" for k in flags] for row in part], bool
        )
        kept = np.nan_to_num(cells).any(axis=1) | (np.arange(done, done := done + len(part)) == 0)
        yield RawSamples(cells[kept, 0], cells[kept, 1], cells[kept, 2:], bits.reshape(len(part), len(flags))[kept])


def _binary_samples(data: IO[bytes], config: RecordConfiguration, flags: list[int]) -> Iterator[RawSamples]:
    analog = ("analog", DATA_TYPES[config.data_type], (config.parsed.analog_count,))
    status = ("status", "u1", (2 * -(-config.parsed.status_count // 16),))
    record, done = np.dtype([("number", "<u4"), ("stamp", "<u4"), analog, status]), 0
    while chunk := data.read(record.itemsize * batch_rows(config.parsed.analog_count)):
        records = np.frombuffer(chunk, record, count=len(chunk) // record.itemsize)
        octets = records.view(np.uint8).reshape(len(records), record.itemsize)
        is_first = np.arange(done, done := done + len(records)) == 0
        is_padding = np.isin(octets[:, 0], _PADDING) & (octets[:, :8] == octets[:, :1]).all(axis=1)
        records = records[is_first | ~is_padding]
        stamps = np.where(records["stamp"] == 0xFFFFFFFF, np.nan, records["stamp"])
        bits = np.unpackbits(records["status"], axis=1, bitorder="little")[:, flags].astype(bool)
        yield RawSamples(records["number"].astype(float), stamps, records["analog"].astype(float), bits)


class _SampleClock:
    """Seconds since the start. Stated rates give them, but for the gaps that the stamps show; else the stamps do."""

    def __init__(self, config: RecordConfiguration) -> None:
        self._rates, self._stamp_seconds = config.parsed.sample_rates, config.stamp_seconds
        self._count, self._turns, self._lost_seconds = 0, 0.0, 0.0
        self._last_count, self._last_stamp, self._last_number = np.nan, np.nan, np.nan
        self._stamps_agree: bool | None = None
        self.skipped = 0
        """How many samples the gaps would hold."""

    def seconds(self, raw: RawSamples) -> RealArray:
        stamps = self._unrolled(raw.stamps) * self._stamp_seconds
        if not all(rate > 0 for rate, _ in self._rates):
            return stamps
        nominal = self._by_rates(np.arange(self._count - 1, self._count + len(stamps)))
        steps = np.where(np.diff(nominal) > 0, np.diff(nominal), np.nan)
        by_stamps = np.diff(stamps, prepend=self._last_stamp) / steps
        if self._stamps_agree is None:
            # Many writers leave the stamps empty, round them, or count them in another unit than they state.
            self._stamps_agree = bool(np.mean(np.abs(by_stamps - 1) < 0.25) > 0.5)
        advances = by_stamps if self._stamps_agree else np.diff(raw.numbers, prepend=self._last_number)
        # A leap that the next sample takes back was one wrong stamp.
        lost = np.where((advances > 1.5) & ~(np.append(advances[1:], 1) <= 0) & (steps > 0), np.rint(advances) - 1, 0)
        lost[1:][advances[:-1] <= 0] = 0
        delays = self._lost_seconds + np.cumsum(lost * np.nan_to_num(steps))
        self._count, self._last_stamp, self._last_number = self._count + len(stamps), stamps[-1], raw.numbers[-1]
        self._lost_seconds, self.skipped = delays[-1], self.skipped + int(lost.sum())
        return np.asarray(nominal[1:] + delays)

    def _unrolled(self, stamps: RealArray) -> RealArray:
        """A stamp that falls by nearly one of `_ROLLOVERS` has started again."""
        known, turns = np.flatnonzero(~np.isnan(stamps)), np.zeros(len(stamps))
        falls = -np.diff(stamps[known], prepend=self._last_count)
        rollovers = _ROLLOVERS[np.searchsorted(_ROLLOVERS, np.nan_to_num(falls), "right").clip(max=len(_ROLLOVERS) - 1)]
        turns[known] = np.where(falls > 0.75 * rollovers, rollovers, 0)
        turns = self._turns + np.cumsum(turns)
        self._turns, self._last_count = turns[-1], stamps[known[-1]] if len(known) else self._last_count
        return stamps + turns

    def _by_rates(self, indices: Matrix) -> RealArray:
        seconds, first = np.zeros(len(indices)), 0
        for k, (rate, last) in enumerate(self._rates, start=1):
            seconds += np.clip(indices - first, 0, last - 1 - first if k < len(self._rates) else None) / rate
            first = last - 1
        return seconds
