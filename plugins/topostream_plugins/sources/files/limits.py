"""The sizes past which a file is refused, and the size of the pieces in which it is read."""

from topostream import InputError

MIB = 1 << 20

MAX_COLUMNS = 20_000
MAX_LINE_LENGTH = 4 * MIB
MAX_NAMES_BYTES = 16 * MIB
"""More text than this in one array is no list of channels, and is not loaded."""
MAX_LOADED_BYTES = 1024 * MIB
"""For formats whose libraries cannot read in pieces."""
MAX_EXPANSION = 200
"""Measurements compress about tenfold; a file made to exhaust its reader, a thousandfold."""
EXPANSION_ALLOWANCE = 64 * MIB
"""Up to this size, any expansion is accepted."""


def batch_rows(n_columns: int) -> int:
    """Rows that make a batch of about 2 MiB; more in a wide table, where each column has its overhead."""
    return max(256, min(16_384, (1 << 18) // max(n_columns, 1)))


def is_far_wider(width: int, height: int) -> bool:
    """Whether a table of this shape can only be meant as one row a channel."""
    return width >= max(200, 20 * height)


def check_columns(count: int) -> None:
    if count > MAX_COLUMNS:
        raise InputError(f"It has {count:,} columns, and the limit is {MAX_COLUMNS:,}. Export fewer channels.")


def check_expansion(packed: int, unpacked: int) -> None:
    if unpacked > max(EXPANSION_ALLOWANCE, MAX_EXPANSION * packed):
        raise InputError(
            f"Its decompressed size is past the limit of {MAX_EXPANSION} times its own. "
            "If it is a real recording, decompress it first."
        )


def check_loaded(size: int) -> None:
    if size > MAX_LOADED_BYTES:
        raise InputError(
            f"It takes {size // MIB:,} MiB once decompressed, and the limit for this format is "
            f"{MAX_LOADED_BYTES // MIB:,} MiB. Save it as Parquet or CSV, which may have any size."
        )
