"""Refusals that Flight and HTTP tell apart from plain bad input."""

from topostream.core.credentials import redact
from topostream.core.errors import InputError


class UnknownStreamError(InputError):
    """No stream has this name."""


class UnavailableError(InputError):
    """The call is sound, but the server cannot serve it now."""


def describe(error: BaseException) -> str:
    """One sentence for an operator."""
    return str(error) if isinstance(error, InputError) else redact(f"{type(error).__name__}: {error}")
