"""What a file says of a network, and how far its names are to be trusted."""

from dataclasses import dataclass, field
from typing import Literal

from topostream.core.network import PowerNetwork

Origin = Literal["program", "table", "list", "meters"]


@dataclass(frozen=True)
class Description:
    """A network, with what `--compare` and `--known` need to know of its source."""

    network: PowerNetwork
    origin: Origin = "program"
    """A "program" for power systems wrote it, with all buses; or it is a "table" of branches with electrical data;
    or a "list" of edges, in which a strange name is likely a slip; or a table of "meters", which has no branches."""
    hidden: frozenset[str] = frozenset()
    """The buses that the file marks as having no sensor."""
    forbidden: dict[frozenset[str], int] = field(default_factory=dict)
    """The pairs that are marked as forbidden, each with its line in the file."""
    lines: dict[frozenset[str], int] = field(default_factory=dict)
    """A line that names each pair in service, where the file is a table. A bus linked to itself is a pair of one."""
