"""Ingestion over Flight on loopback, with durability on and solves running, against `Engine.update` in process.

Run: python benchmarks/flight.py [SERVE FLAGS]. It exits with 1 if Flight reaches less than half the rate.
"""

import sys
import time
from tempfile import TemporaryDirectory

from pyarrow import flight
from serving import put, samples, serving
from threadpoolctl import threadpool_limits

from topostream import Engine, simulate

CASES = ((100, 4096, 200_000), (100, 60, 200_000), (39, 1024, 800_000), (100, 1, 20_000))
"""Channels, rows in a batch, and rows: enough that solves fall within the run."""
MIN_RATIO = 0.5


def seconds(work, *arguments):
    started = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - started


def in_process(batches):
    engine = Engine()
    with threadpool_limits(1):  # As in the server.
        for batch in batches:
            engine.update(batch)


def over_flight(batches, flags):
    with TemporaryDirectory() as folder, serving("--state-dir", folder, *flags) as (client, _):
        # A server that has run for a while has loaded what solves need.
        put(client, "warm-up", [batch.select(range(4)) for batch in batches[: max(1, 1000 // batches[0].num_rows)]])
        list(client.do_action(flight.Action("topology", b"warm-up")))
        taken = seconds(put, client, "grid", batches)
        assert samples(client)["grid"] == sum(batch.num_rows for batch in batches)
    return taken


def main(*flags):
    print("channels  rows a batch  in process, rows/s  Flight, rows/s  ratio")
    ratios = []
    for channels, batch_rows, rows in CASES:
        batches = simulate.swing(channels, seed=0).table(rows).combine_chunks().to_batches(batch_rows)
        local, remote = rows / seconds(in_process, batches), rows / over_flight(batches, flags)
        ratios.append(remote / local)
        print(f"{channels:8}  {batch_rows:12}  {local:18,.0f}  {remote:14,.0f}  {ratios[-1]:5.2f}", flush=True)
    return int(min(ratios) < MIN_RATIO)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
