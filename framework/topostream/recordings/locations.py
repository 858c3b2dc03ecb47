"""From what the user named to the files meant, and the source that reads each."""

import glob
import os
import re
from collections.abc import Iterable
from fnmatch import fnmatchcase
from pathlib import Path, PurePath

from topostream.core.errors import InputError
from topostream.plugin_api.registry import Options, installed
from topostream.plugin_api.settings import Settings
from topostream.plugin_api.stages import Recording, Source

_NO_RECORDING = re.compile(r"(readme|licen[cs]e|copying|changelog|_success|_metadata|_common_metadata)\b|\.|~\$", re.I)
_FILESYSTEMS = ("file", "s3", "gs", "gcs", "hdfs", "viewfs", "abfs", "abfss", "hf", "fsspec+")


def expand(locations: Iterable[str | os.PathLike[str]], options: Options | None = None) -> list[str]:
    """The locations, with each folder and glob replaced by its recordings in the natural order of their names."""
    found = [file for location in locations for file in _expand_one(os.fspath(location), options or {})]
    files = list(dict.fromkeys(found))
    # A COMTRADE record is one recording in two files, and a folder or glob names both.
    configurations = {path[:-4] for path in map(bare_path, files) if path.lower().endswith(".cfg")}
    return [
        file
        for file in files
        if not ((path := bare_path(file)).lower().endswith(".dat") and path[:-4] in configurations)
    ]


def bare_path(location: str) -> str:
    """The location without a URL's credentials and query, which may hold secrets and are no part of a name."""
    scheme, mark, rest = location.partition("://")
    return scheme + mark + re.sub(r"^[^/]*:[^@]*@|^[^/]*@", "", rest.partition("?")[0]) if mark else location


def file_name(location: str) -> str:
    """What notes call one of several files."""
    return PurePath(bare_path(location)).name


def open_location(location: str, settings: Settings) -> Recording:
    if source := installed().claimant(Source, location, settings.options):
        # A source that reads dates itself takes their order as an option of the same name.
        if settings.dates and getattr(source, "dates", "") is None:
            source = source.model_copy(update={"dates": settings.dates})
        return source.open(location)
    names = ", ".join(sorted(source.name for source in installed().classes(Source)))
    raise InputError(
        f"No source reads {location}. The sources are {names}. Give the file the usual extension of its format, "
        "or pipe it in and name it -."
    )


def _expand_one(location: str, options: Options) -> list[str]:
    if location == "-":
        return [location]
    if "://" in location:
        sizes = _list_remote(location) if location.startswith(_FILESYSTEMS) else None
    else:
        location = location if os.path.lexists(location) else os.path.expanduser(location)  # noqa: PTH111
        sizes = _list_local(location)
    if sizes is None:
        return [location]
    files = [
        file
        for file, size in sizes.items()
        if size and not _NO_RECORDING.match(file_name(file)) and installed().claimant(Source, file, options)
    ]
    if not files:
        raise InputError(f"There is no recording in {location}: its files are empty or of no known format.")
    return sorted(files, key=lambda file: re.sub(r"\d+", lambda digits: digits[0].zfill(24), file))


def _list_local(location: str) -> dict[str, int] | None:
    """The sizes of the files in a folder or matching a glob; None for a single file."""
    try:
        if not location or not os.path.lexists(location):
            matches = [Path(match) for match in glob.glob(location, recursive=True)]  # noqa: PTH207
        elif Path(location).is_dir():
            matches = [Path(location)]
        else:
            return None
        if not matches:
            cause = "No file matches" if re.search(r"[*?]", location) else "There is no file"
            raise InputError(f"{cause} {location}. Check the path.")
        inside = [
            path
            for folder in filter(Path.is_dir, matches)
            for path in folder.rglob("*")
            if not any(part.startswith((".", "__MACOSX")) for part in path.relative_to(folder).parts)
        ]
        return {str(path): path.stat().st_size for path in matches + inside if path.is_file()}
    except OSError as error:
        raise InputError(f"Cannot read {location}: {error.strerror}.") from None


def _list_remote(url: str) -> dict[str, int] | None:
    """Likewise, on one of Arrow's filesystems. In a URL, ``?`` starts the options, so only ``*`` is a wildcard."""
    from urllib.parse import quote, unquote

    from pyarrow import fs

    address, mark, query = url.partition("?")
    root = address[: address.index("*")].rpartition("/")[0] if "*" in address else address.rstrip("/")
    try:
        filesystem, path = fs.FileSystem.from_uri(root + mark + query)
        if filesystem.get_file_info(path).type != fs.FileType.Directory:
            return None
        entries = filesystem.get_file_info(fs.FileSelector(path, recursive=True))
    except (OSError, ValueError, ImportError) as error:
        raise InputError(f"Cannot open {address}: {error}") from None
    pattern = unquote(address[len(root) :]) if "*" in address else "*"
    sizes = {entry.path[len(path) :]: entry.size for entry in entries if entry.is_file}
    return {root + quote(name) + mark + query: size for name, size in sizes.items() if fnmatchcase(name, pattern)}
