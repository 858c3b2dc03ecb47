"""Prometheus metrics, read from the streams at each scrape."""

from collections.abc import Callable, Iterator
from typing import get_args

from prometheus_client import CollectorRegistry, Metric, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from topostream.core.topology import ChangeKind
from topostream.server.health import PARTS
from topostream.server.stream import Stream
from topostream.server.streams import Streams

Reading = tuple[str, Callable[[Stream], float | None]]

COUNTERS: dict[str, Reading] = {
    "rows": ("Rows received, without those that were sent again.", lambda s: s.monitor.engine.samples),
    "refused_batches": ("Batches refused for their columns or size, or a full disk.", lambda s: s.refused_batches),
    "updates": ("Topologies published.", lambda s: s.monitor.updates),
}
GAUGES: dict[str, Reading] = {
    "stream_up": ("1 unless some part of the stream is failing.", lambda s: not (s.failure or s.health.trouble)),
    "collecting": ("1 until there are rows enough for a graph.", lambda s: s.latest.status == "collecting"),
    "channels": ("Observed nodes.", lambda s: len(s.latest.nodes) - len(s.latest.hidden)),
    "edges": ("Edges of the latest topology.", lambda s: len(s.latest.edges)),
    "hidden_nodes": ("Hidden nodes of the latest topology.", lambda s: len(s.latest.hidden)),
    "warnings": ("Warnings of the latest topology.", lambda s: len(s.latest.warnings)),
    "last_row_timestamp_seconds": ("When rows last arrived, or else the stream started.", lambda s: s.last_row_at),
    "last_update_timestamp_seconds": ("When the last update was made.", lambda s: s.last_update_at),
    "update_seconds": ("How long the last update took.", lambda s: s.monitor.update_seconds),
    "rows_behind": ("Rows that the latest topology lacks.", lambda s: s.monitor.engine.samples - s.latest.samples),
}


class _StreamCollector(Collector):
    def __init__(self, streams: Streams) -> None:
        self._streams = streams

    def collect(self) -> Iterator[Metric]:
        streams = list(self._streams)
        yield GaugeMetricFamily("topostream_streams", "Streams on this server.", len(streams))
        for family, readings in ((CounterMetricFamily, COUNTERS), (GaugeMetricFamily, GAUGES)):
            for name, (meaning, read) in readings.items():
                metric = family(f"topostream_{name}", meaning, labels=["stream"])
                for stream in streams:
                    if (value := read(stream)) is not None:
                        metric.add_metric([stream.name], float(value))
                yield metric
        changes = CounterMetricFamily("topostream_changes", "Confirmed changes.", labels=["stream", "kind"])
        errors = CounterMetricFamily("topostream_errors", "Failures, by the part at fault.", labels=["stream", "part"])
        for stream in streams:
            for kind in get_args(ChangeKind):
                changes.add_metric([stream.name, kind], stream.change_counts[kind])
            for part in PARTS:
                errors.add_metric([stream.name, part], stream.health.errors[part])
        yield from (changes, errors)


def registry_for(streams: Streams) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(_StreamCollector(streams))
    ProcessCollector(registry=registry)
    return registry
