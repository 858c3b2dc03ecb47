"""Turns bytes in any usual encoding into blocks of whole lines."""

import codecs
import io
import re
from collections.abc import Iterator

from topostream import InputError, detect_encoding
from topostream_plugins.sources.files.limits import MAX_LINE_LENGTH, MIB

MIN_LINES = 200
"""So many are read before the layout is judged."""

_STRAY_BYTES = "topostream-files-stray-bytes"


def _as_western(error: UnicodeError) -> tuple[str, int]:
    """A file that was edited on two systems has Windows bytes amid its UTF-8."""
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_STRAY_BYTES, _as_western)


def decode(data: bytes) -> str:
    return data.decode(detect_encoding(data)[0], _STRAY_BYTES)


def line_blocks(chunks: Iterator[bytes], encoding: str) -> Iterator[str]:
    """Text with every kind of line end made a newline. Only the last block may end without one."""
    errors = _STRAY_BYTES if encoding.startswith("utf-8") else "replace"
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), translate=True)
    rest = ""
    for chunk in chunks:
        text = rest + decoder.decode(chunk)
        if len(text) > MAX_LINE_LENGTH and not 0 <= text.find("\n") <= MAX_LINE_LENGTH:
            raise InputError(
                f"A line is longer than the limit of {MAX_LINE_LENGTH // MIB} MiB. A recording has one sample a line."
            )
        end = _end_of_rows(text)
        rest = text[end:]
        if end:
            yield text[:end]
    if rest := rest + decoder.decode(b"", final=True):
        yield rest


def _end_of_rows(text: str) -> int:
    """The place after the last line end that is not inside a quoted cell."""
    end = text.rfind("\n") + 1
    if text.count('"', 0, end) % 2:
        quote = text.rfind('"', 0, end)
        # A quote that was opened long ago is an inch mark or a slip, and will never close.
        if end - quote < 1000 and not text[quote - 1 : quote].isalnum():
            return text.rfind("\n", 0, quote) + 1
    return end


def split_lines(text: str) -> list[str]:
    """Split at newlines alone, where `str.splitlines` would also split at form feeds and the like."""
    return io.StringIO(text, newline="\n").readlines()


def first_lines(blocks: Iterator[str], skip: int) -> list[str]:
    """The lines after ``skip``, from as many whole blocks as it takes to tell what the text is."""
    lines: list[str] = []
    size = 0
    for block in blocks:
        new = split_lines(block)
        lines += new[skip:]
        size += sum(map(len, new[skip:]))
        skip = max(0, skip - len(new))
        if len(lines) >= MIN_LINES or size > 2 * MAX_LINE_LENGTH:
            break
    start = "".join(lines[:20])[:4096]
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", start)) > 2 + len(start) / 20:
        raise InputError("It is not text. Give it the extension of its format, or give --set csv.encoding=NAME.")
    return lines
