"""What the file sources share: how a file is claimed, the options about time, and the wording of failures."""

import errno
import lzma
import tempfile
import zipfile
import zlib
from abc import abstractmethod
from collections.abc import Generator, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Literal
from zoneinfo import ZoneInfo

import pyarrow as pa
from pydantic import field_validator

from topostream import InputError, Recording, Source
from topostream_plugins.sources.files.access import STDIN, signature, suffix
from topostream_plugins.sources.files.examples import write_example
from topostream_plugins.sources.files.limits import check_columns

_DAMAGE = (OSError, ValueError, EOFError, RuntimeError, pa.ArrowException)
_REMOTE_FAILURES = ("When ", "AWS Error", "google::cloud")
"""How Arrow starts to say that a store refused or could not be reached, which is no damage to the file."""
_BAD_PACKING = (zlib.error, lzma.LZMAError, zipfile.BadZipFile)


class FileSource(Source):
    preference = -10

    title: ClassVar[str]
    """The format, as messages call it."""
    suffixes: ClassVar[tuple[str, ...]]
    signatures: ClassVar[tuple[bytes, ...]] = ()
    """How a file of this format starts, whatever its name."""

    time_column: str | None = None
    """The column that holds the time, or "none". Default: found by its type, name and values."""
    time_unit: Literal["ns", "us", "ms", "s", "min", "h", "d", "ticks", "serial", "datenum"] | None = None
    """What a numeric time counts; ticks are .NET's, and serial and datenum are spreadsheets' and MATLAB's days."""
    timezone: str | None = None
    """The zone of times that state none, such as Europe/Berlin."""

    @field_validator("timezone")
    @classmethod
    def _check_zone(cls, zone: str | None) -> str | None:
        try:
            return zone and ZoneInfo(zone).key
        except (KeyError, OSError):
            raise ValueError("it needs an IANA name, such as Europe/Berlin or UTC") from None

    @abstractmethod
    def read(self, location: str) -> AbstractContextManager[Recording]:
        """The file's table, for as long as the context lasts."""

    def claims(self, location: str) -> bool:
        return signature(location).startswith(self.signatures) or suffix(location) in self.suffixes

    def example(self, folder: Path) -> str:
        write_example(path := folder / f"example{self.suffixes[0]}")
        return str(path)

    def open(self, location: str) -> Recording:
        steps = self._steps(location)
        recording: Recording = next(steps)
        hints = self.model_dump(include=set(FileSource.model_fields), exclude_none=True)
        schema = recording.schema.with_metadata((recording.schema.metadata or {}) | hints)
        return replace(recording, schema=schema, batches=steps)

    def _steps(self, location: str) -> Generator[Any]:
        """The recording, then its batches. As one generator, it closes the file however early it is dropped."""
        with self._explained(location), self.read(location) as recording:
            check_columns(len(recording.schema.names))  # Damaged names fail here, where that is explained.
            yield recording
            yield from recording.batches

    @contextmanager
    def _explained(self, location: str) -> Iterator[None]:
        failure = f"Cannot read {'standard input' if location == STDIN else location}."
        try:
            yield
        except InputError as error:
            raise InputError(f"{failure} {error}") from None
        except FileNotFoundError:
            raise InputError(f"{failure} There is no such file. Check the path.") from None
        except (*_DAMAGE, *_BAD_PACKING) as error:
            if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise InputError(
                    f"{failure} It is unpacked in {tempfile.gettempdir()}, which is full. "
                    "Set TMPDIR to a folder with more room."
                ) from None
            if isinstance(error, OSError) and str(error).startswith(_REMOTE_FAILURES):
                raise InputError(f"{failure} {error}") from None
            if isinstance(error, OSError) and error.errno and error.filename:
                raise InputError(f"{failure} {error.strerror}.") from None
            cause = str(error).partition("\n")[0].rstrip(". ")
            raise InputError(
                f"{failure} It is damaged, cut short or not {self.title} ({cause}). Copy or export it again."
            ) from None
