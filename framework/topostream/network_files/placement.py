"""Places a file's names at a recording's sites, and tells slips from buses that have no sensor."""

import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from difflib import get_close_matches

from topostream.core.network import Bus, match_sites, names_of, plain_name, station_of
from topostream.core.sites import Site
from topostream.core.topology import Node
from topostream.network_files.description import Description

LOOKS_ALIKE = 0.75
"""The share of their letters that two names have in common."""


class NamePlacement:
    """Where each bus of a file is among ``sites``."""

    def __init__(self, description: Description, sites: Sequence[Site | Node]) -> None:
        self._description = description
        self._sites = {site.id: names_of(site) for site in sites}
        self.nodes = match_sites(description.network, sites)
        """Each bus's site, or its name as a node without one."""
        if description.origin != "program" and not description.network.ordered:
            # People may call one site by its label in one row and by a column in the next.
            counts = Counter(name for names in self._sites.values() for name in names)
            called = {name: site for site, names in self._sites.items() for name in names if counts[name] == 1}
            self.nodes |= {bus: called[bus] for bus in self.metered.keys() ^ self.nodes.keys() if bus in called}

    @property
    def metered(self) -> dict[str, str]:
        """The site of each bus that has one."""
        return {bus: node for bus, node in self.nodes.items() if node in self._sites}

    @property
    def site_names(self) -> list[str]:
        """The sites' labels, for messages."""
        return [names[min(1, len(names) - 1)] for names in self._sites.values()]

    def strangers(self, columns: Collection[str]) -> Iterator[Bus]:
        """The buses that are at no site and name none of ``columns``, such as one that is not in use."""
        metered = self.metered
        placed = {name for site in metered.values() for name in self._sites[site]}
        stations = {station_of(column) for column in columns if column not in placed}
        # The data may show that a station has a second bus, whose label then ends in /2.
        labels = {name for names in self._sites.values() for name in names}
        for bus in self._description.network.buses:
            spellings = {plain_name(name) for name in (bus.id, bus.name, f"bus{bus.number}") if name}
            known = bus.id in metered or bus.id in columns or re.sub(r"/\d+$", "", bus.id) in labels
            if not known and bus.kind != "star" and stations.isdisjoint(spellings):
                yield bus

    def meant(self, bus: Bus) -> str | None:
        """The site's name that a stranger's is probably a slip for: the same but for case, or like an unused one."""
        mentioned = set(self.metered.values())
        spelt = {plain_name(name): name for names in self._sites.values() for name in names}
        if (name := plain_name(bus.id)) in spelt:
            return spelt[name]
        # In a whole network, bus30 is no slip for bus3.
        if self._description.origin == "table" and bus.number is not None:
            return None
        unused = [plain_name(name) for site, names in self._sites.items() if site not in mentioned for name in names]
        return next((spelt[alike] for alike in get_close_matches(name, unused, n=1, cutoff=LOOKS_ALIKE)), None)
