"""COMTRADE records (IEEE C37.111): a configuration, and samples in text or binary."""

import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any

import pyarrow as pa

from topostream import InputError, Recording
from topostream_plugins.sources.files.access import signature, streamed, suffix, with_suffix
from topostream_plugins.sources.files.base import FileSource
from topostream_plugins.sources.files.comtrade.configuration import DateOrder, RecordConfiguration
from topostream_plugins.sources.files.comtrade.samples import batches
from topostream_plugins.sources.files.limits import MAX_LINE_LENGTH, MIB
from topostream_plugins.sources.files.text.lines import decode

_SECTION = re.compile(rb"(?:\xef\xbb\xbf)?--- *file type: *([a-z]+)", re.I)
_HALVES = {"m": "magnitude", "a": "angle"}
"""In a record of phasors, the two channels of each have one name, and these letters end their phase."""


class Comtrade(FileSource):
    """COMTRADE records: a .cfg with its .dat, or a .cff."""

    name = "comtrade"
    title = "COMTRADE"
    suffixes = (".cff", ".cfg")

    dates: DateOrder | None = None
    """The order of the configuration's dates. Default: that of --dates, else the standard's, if it makes dates."""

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
            notes: list[str] = []
            config = RecordConfiguration.of(decode(text), self.dates, notes)
            time = pa.float64() if config.start is None else pa.timestamp("ns", "UTC" if config.is_utc else None)
            schema = pa.schema([pa.field("time", time), *_channels(config.parsed.analog_channels)])
            if status := [status.name for status in config.parsed.status_channels]:
                notes.append(f"Set aside the status channels: {', '.join(status[:8])}{', ...' * (len(status) > 8)}.")
            yield Recording(schema, batches(data, config, schema, notes), config.samples, notes)


def _channels(analogs: list[Any]) -> Iterator[pa.Field]:
    counts = Counter(analog.name for analog in analogs)
    for analog in analogs:
        half = _HALVES.get(analog.ph[1:][-1:].lower()) if counts[analog.name] == 2 else None
        name = f"{analog.name}.{half}" if half else analog.name
        yield pa.field(name, pa.float64(), metadata={"unit": analog.uu} if analog.uu else None)


def _siblings(location: str, extension: str) -> list[str]:
    if suffix(location) == f".{extension}":
        return [location]
    return [with_suffix(location, f".{spelling}") for spelling in (extension, extension.upper())]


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
