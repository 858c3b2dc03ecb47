"""The time from the frame in which a line opens to the webhook's POST, through a real server while it solves.

Run: python benchmarks/trips.py [TRIPS] [SERVE FLAGS]. Each trip is a simulated grid of 39 PMUs on a stream of its own,
with and without currents. A minute of rows goes in at once, which starts a solve, and the rest follow frame by frame in
real time, with a solve due every two seconds. It exits with 1 unless every line is named alone within a second.
"""

import json
import queue
import sys
import tempfile
import threading
import time
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer

from pyarrow import flight
from serving import put, serving

from topostream import simulate

BUSES, RATE = 39, 30
AT_ONCE, TRIP_ROW, ROWS = 60 * RATE, 67 * RATE, 69 * RATE
TARGET_SECONDS = 1.0

posts = queue.SimpleQueue()


class Receiver(BaseHTTPRequestHandler):
    def do_POST(self):
        arrived = time.monotonic()
        for change in json.loads(self.rfile.read(int(self.headers["content-length"])))["changes"]:
            posts.put((arrived, change))
        self.send_response_only(204)
        self.end_headers()


def delay(client, name, grid):
    """The seconds until the grid's line was named, and the count of other changes."""
    table = grid.table(ROWS)
    put(client, name, table.slice(0, AT_ONCE).to_batches())
    writer, _ = client.do_put(flight.FlightDescriptor.for_path(name), table.schema)
    started = time.monotonic()
    with writer:
        for k, frame in enumerate(table.slice(AT_ONCE).to_batches(1)):
            time.sleep(max(started + k / RATE - time.monotonic(), 0))
            writer.write_batch(frame)
    opened, line = started + (TRIP_ROW - AT_ONCE) / RATE, {grid.trip.source, grid.trip.target}
    heard = [posts.get() for _ in range(posts.qsize())]
    named = [at - opened for at, c in heard if c["kind"] == "edge_removed" and {c["source"], c["target"]} == line]
    list(client.do_action(flight.Action("drop", name.encode())))
    return min(named, default=float("inf")), len(heard) - len(named[:1])


def main(arguments):
    trips = int(arguments.pop(0)) if arguments and arguments[0].isdigit() else 3
    receiver, met = HTTPServer(("127.0.0.1", 0), Receiver), True
    threading.Thread(target=receiver.serve_forever, daemon=True).start()
    flags = ("--every", "2s", "-o", f"http://127.0.0.1:{receiver.server_port}/", *arguments)
    with tempfile.TemporaryDirectory() as folder, serving("--state-dir", folder, *flags) as (client, _):
        for kind in "currents", "voltages":
            grids = [simulate.phasors(BUSES, seed=seed).with_trip(TRIP_ROW) for seed in range(trips)]
            if kind == "voltages":
                grids = [replace(grid, unmeasured=frozenset(grid.terminals.values())) for grid in grids]
            delays, others = zip(*(delay(client, f"{kind}-{k}", grid) for k, grid in enumerate(grids)), strict=True)
            print(
                f"{kind}: {', '.join(f'{seconds:.2f}' for seconds in delays)} s; {sum(others)} other changes",
                flush=True,
            )
            met &= max(delays) < TARGET_SECONDS and not sum(others)
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
