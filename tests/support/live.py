"""Small networks that change, and a way to play them."""

import numpy as np
import pyarrow as pa

from topostream import Settings
from topostream.live.monitor import Monitor
from topostream.live.pacing import cut
from topostream.live.playback import play_in_step
from topostream.timestamps.span import Span

EVERY = 300
RING = ("ab", "bc", "cd", "de", "ef", "fa")


def coupled(*stages, seed=0, weight=0.35):
    """Channels a to f with same-instant links. Each stage is a count of rows and the links, such as "ab"."""
    rng, parts = np.random.default_rng(seed), []
    for rows, links in stages:
        precision = np.eye(6)
        for link in links:
            i, j = map("abcdef".index, link[:2])
            precision[i, j] = precision[j, i] = -weight * float(link[2:] or 1)
        parts.append(rng.multivariate_normal(np.zeros(6), np.linalg.inv(precision), rows))
    return pa.table(dict(zip("abcdef", np.concatenate(parts).T, strict=True)))


def timed(table, rate=30):
    times = 1_767_225_600_000_000 + np.rint(np.arange(table.num_rows) * 1e6 / rate).astype(np.int64)
    return table.add_column(0, "time", pa.array(times, pa.timestamp("us", "UTC")))


def pairs(links):
    return {frozenset(link[:2]) for link in links}


def pairs_in(topology):
    """Of a topology as JSON."""
    return {frozenset((edge["source"], edge["target"])) for edge in topology["edges"]}


def play(table, every=EVERY, **settings):
    """Every update."""
    monitor, updates = Monitor(Settings(**{"resolver": "real"} | settings), every=Span.parse(every)), []
    monitor.listeners.append(updates.append)
    play_in_step(cut(table.to_batches(), every), monitor)
    return updates


def changes(updates):
    """Each as the row at which it was reported, its kind, and its ends."""
    return [(u.samples, c.kind, {c.source, c.target} - {None}) for u in updates for c in u.changes]
