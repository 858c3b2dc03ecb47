"""The errors that callers are expected to handle."""

from collections.abc import Iterable
from difflib import get_close_matches

from topostream.core.credentials import redact_values


class InputError(ValueError):
    """The input or the call cannot be used. The message names the cause and the remedy."""

    def __init__(self, *args: object) -> None:
        super().__init__(*redact_values(args))


def unknown_name(kind: str, name: str, valid: Iterable[str], *, most: int = 40) -> InputError:
    """The error for a misspelt name: it suggests the nearest and lists the valid ones."""
    choices = sorted(valid)
    nearest = get_close_matches(name, choices, n=1)
    suggestion = f" Did you mean {nearest[0]!r}?" if nearest else ""
    listed = ", ".join(choices[:most]) + (f" and {len(choices) - most} more" if len(choices) > most else "")
    return InputError(f"There is no {kind} {name!r}.{suggestion} Valid: {listed or 'none'}.")
