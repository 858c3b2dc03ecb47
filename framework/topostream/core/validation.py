"""Turns pydantic's errors into one sentence for the user."""

from collections.abc import Iterable

from pydantic import ValidationError

from topostream.core.errors import InputError, unknown_name


def explain(error: ValidationError, kind: str, valid: Iterable[str]) -> InputError:
    """``kind`` says what the fields are to the user, such as "setting" or "welch option"."""
    first = error.errors()[0]
    message = first["msg"].removeprefix("Value error, ").rstrip(".")
    if not first["loc"]:
        return InputError(f"{message}.")
    name = str(first["loc"][0])
    if first["type"] == "extra_forbidden":
        return unknown_name(kind, name, valid)
    if first["type"] == "missing":
        return InputError(f"The {kind} {name!r} is required.")
    return InputError(f"The {kind} {name!r} cannot be {first['input']!r}: {message[0].lower()}{message[1:]}.")
