"""Small simulated feeders, and ways to change their columns."""

from functools import cache

import numpy as np
import pyarrow as pa

import topostream
from topostream import SURE, simulate

ROWS = 1920


@cache
def street(meters=14, phases=1, transformers=1, seed=2, rows=ROWS):
    """A recording as a dict of arrays by column name with its unit, and its true graph."""
    feeder = simulate.feeder(meters, phases=phases, transformers=transformers, seed=seed)
    table = feeder.table(rows)
    return {name: table[name].to_numpy() for name in table.column_names[1:]}, feeder.truth()


def table_of(columns, units=None):
    """With a quarter-hourly clock. ``units`` are by the ends of the names."""
    units = {"voltage": "V", "power": "W"} if units is None else units
    rows = len(next(iter(columns.values())))
    times = np.datetime64("2026-03-01", "s") + np.arange(rows) * np.timedelta64(900, "s")
    fields = [pa.field(name, pa.float64(), metadata={"unit": units.get(name.split(".")[-1], "")}) for name in columns]
    return pa.table([times, *columns.values()], schema=pa.schema([pa.field("time", pa.timestamp("s")), *fields]))


def voltages(columns):
    return {name: values for name, values in columns.items() if name.endswith("voltage")}


def learned(columns, units=None, **settings):
    return topostream.learn(table_of(columns, units), **settings)


def mapped(columns, units=None, **options):
    """By the tree alone, which is quicker since it estimates no spectrum."""
    return learned(columns, units, resolver="tree", options={"tree": {"model": "drops"} | options})


def f1(found, truth):
    return topostream.compare(found, truth).f1


def wrongly_sure(found, truth):
    wrong = set(map(frozenset, topostream.compare(found, truth).unexpected))
    return sum(edge.confidence >= SURE for edge in found.edges if edge.pair in wrong)


def groups(graph):
    """The meters by transformer and phase, without the groups' names."""
    meters = [node for node in graph.nodes if not node.hidden]
    return {
        frozenset(other.id for other in meters if (other.transformer, other.phase) == (node.transformer, node.phase))
        for node in meters
    }


def service_ohms(graph):
    """The resistance of each meter's own cable."""
    return {end: edge.resistance for edge in graph.edges for end in edge.pair if end not in graph.hidden}
