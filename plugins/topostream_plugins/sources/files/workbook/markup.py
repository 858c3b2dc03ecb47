"""Cuts a long XML document into its repeated elements without parsing it."""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import IO

from topostream import InputError
from topostream_plugins.sources.files.limits import MAX_LINE_LENGTH, MIB

PREFIX = rb"(?:[\w.-]+:)?"
"""A pattern for the namespace that a tag may have."""
SLICE_BYTES = MIB // 2
_MAX_CHILD_BYTES = 4 * MAX_LINE_LENGTH


def children(document: IO[bytes], parent: bytes, child: bytes, size: int = SLICE_BYTES) -> Iterator[list[bytes]]:
    """The elements that match the pattern ``child``, about ``size`` bytes at a time, until ``parent`` ends.

    Each reaches to the start of the next.
    """
    text, opening = b"", None
    while chunk := document.read(size):
        text += chunk
        if not opening and (first := re.search(rb"<(%b)(?:%b)[\s/>]" % (PREFIX, child), text)):
            # With its prefix spelled out, a tag is found many times faster.
            opening = re.compile(rb"<%b(?:%b)[\s/>]" % (re.escape(first[1]), child))
        if not opening:
            text = text[-100:]
            continue
        end = re.search(rb"</%b%b\s*>" % (PREFIX, parent), text) if parent in text else None
        starts = [match.start() for match in opening.finditer(text, 0, end.start() if end else len(text))]
        starts += [end.start()] if end else []
        if len(starts) > 1:
            yield [text[start:stop] for start, stop in pairwise(starts)]
        if end:
            return
        if len(text := text[starts[-1] :]) > _MAX_CHILD_BYTES:
            raise InputError(f"A row is longer than the limit of {_MAX_CHILD_BYTES // MIB} MiB. Export fewer channels.")
    if opening:
        raise EOFError("it ends inside a sheet")
