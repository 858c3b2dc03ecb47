"""Works out which columns belong to one site."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import pyarrow as pa

from topostream.columns.quantities import quantities
from topostream.core.sites import Channel, Site
from topostream.core.wording import metadata


def find_sites(fields: Sequence[pa.Field], channels: Sequence[str], override: Path | None) -> tuple[Site, ...]:
    """The sites of the numeric columns ``fields``. Each id is one of ``channels``, the spectrum's columns."""
    found = quantities(list(fields))
    groups = defaultdict(list)
    for field in fields:
        label = field.name.partition(".")[0] if field.name in found else field.name
        groups[label].append(Channel(field.name, found.get(field.name), metadata(field, "unit")))
    ids = {label: next((c.name for c in group if c.name in channels), None) for label, group in groups.items()}
    return tuple(Site(name, label, tuple(groups[label])) for label, name in ids.items() if name)
