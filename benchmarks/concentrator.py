"""300 PMUs of one voltage and four currents each, at 30 frames/s over C37.118 on loopback, into a server on one core.

Run: python benchmarks/concentrator.py [SECONDS] [--pmus N] [--layout concentrator|tcp|udp] [SERVE FLAGS].
The server keeps its state on disk and solves meanwhile. A line opens late in the run, at the worst moment: just as
conditioning begins on a frame. The script exits with 1 if the server falls behind, if its memory still grows, or if the
webhook does not get that trip alone within a second.
Memory is judged only in runs of five minutes or more, since buffers fill until then.
"""

import argparse
import json
import os
import socket
import struct
import sys
import threading
import time
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil
from serving import samples, serving

from topostream.conditioning.stream import FRAME_ROWS, HELD_ROWS
from topostream.simulate.pmu_grid import phasors
from topostream_plugins.sources.c37118.frames import Command, Frame, FrameType

RATE, CURRENTS, TIME_BASE, START = 30, 4, 1_000_000, 1_767_225_600
BLOCK = np.dtype([("status", ">u2"), ("phasors", ">f4", (1 + CURRENTS, 2)), ("frequency", ">f4", (2,))])
MAX_LAG_SECONDS, MAX_GROWTH, MAX_LATENCY_SECONDS = 1.0, 1.1, 1.0
MIN_SECONDS_FOR_MEMORY = 300


def blocks_of(grid, pmus, rows):
    """Each PMU's block of each data frame. A bus with fewer than four lines also reports the currents of loads."""
    blocks, rng, first = np.zeros((rows, pmus), BLOCK), np.random.default_rng(0), 0
    blocks["frequency"][..., 0] = grid.frequency
    sizes, wander = rng.uniform(50, 500, (pmus, CURRENTS)), np.zeros((pmus, CURRENTS, 2))
    for batch in grid.batches(rows):
        part, names = blocks["phasors"][first : first + len(batch)], set(batch.schema.names)
        for row in part:
            wander = 0.996 * wander + 0.001 * rng.standard_normal(wander.shape)
            row[:, 1:] = wander
        for pmu in range(pmus):
            for slot, phasor in enumerate(["V", *(f"I{k + 1}" for k in range(CURRENTS))]):
                if f"{(name := f'bus{pmu + 1}.{phasor}')}.angle" in names:
                    part[:, pmu, slot, 0] = batch[f"{name}.magnitude"]
                    part[:, pmu, slot, 1] = np.radians(batch[f"{name}.angle"])
                else:
                    part[:, pmu, slot, 0] = sizes[pmu, slot - 1] * (1 + part[:, pmu, slot, 0])
                    part[:, pmu, slot, 1] = (part[:, pmu, slot, 1] + part[:, pmu, 0, 1] + 2.8) % (2 * np.pi) - np.pi
        first += len(batch)
    return blocks


def trip_row(rows):
    """The last row that completes a frame and leaves some seconds, or in a shorter run one near the end."""
    return max(range(FRAME_ROWS + HELD_ROWS - 1, rows - 5 * RATE, FRAME_ROWS), default=rows * 4 // 5)


def configuration(stream, pmus):
    body = struct.pack(">IH", TIME_BASE, len(pmus))
    for pmu in pmus:
        body += struct.pack(">16s5H", f"bus{pmu + 1}".encode(), pmu + 1, 0xF, 1 + CURRENTS, 0, 0)
        body += b"".join(name.encode().ljust(16) for name in ["V", *(f"I{k + 1}" for k in range(CURRENTS))])
        body += struct.pack(f">{1 + CURRENTS}I2H", 0, *[1 << 24] * CURRENTS, 0, 1)
    return Frame(FrameType.CFG2, stream, START, 0, body + struct.pack(">h", RATE)).encode()


class Devices:
    """One concentrator, or a device for each PMU, which has a TCP connection of its own or sends UDP to one port."""

    def __init__(self, layout, pmus, stack):
        self._layout, self._stack, self._senders = layout, stack, []
        self._groups = [range(pmus)] if layout == "concentrator" else [range(k, k + 1) for k in range(pmus)]
        if layout == "udp":
            with socket.socket(type=socket.SOCK_DGRAM) as probe:
                probe.bind(("127.0.0.1", 0))
                self._target = probe.getsockname()
            self.location = f"c37118://127.0.0.1:{self._target[1]}?transport=listen"
        else:
            self._listeners = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in self._groups]
            ports = (listener.getsockname()[1] for listener in self._listeners)
            self.location = "c37118://" + ",".join(f"127.0.0.1:{port}?id={k + 1}" for k, port in enumerate(ports))

    def connect(self):
        """Describe every device to the server."""
        described = [configuration(k + 1, group) for k, group in enumerate(self._groups)]
        if self._layout == "udp":
            sender = self._stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            self._senders = [lambda frame: sender.sendto(frame, self._target)] * len(described)
            time.sleep(3)  # Nothing tells when the server has opened its port.
            for frame in described:
                self._senders[0](frame)
                time.sleep(0.001)
            return
        connections = [self._stack.enter_context(listener.accept()[0]) for listener in self._listeners]
        for connection, frame in zip(connections, described, strict=True):
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            connection.sendall(frame)
        for connection in connections:
            while Frame.decode(connection.recv(18, socket.MSG_WAITALL)).body != Command.START.to_bytes(2):
                pass
        self._senders = [connection.sendall for connection in connections]

    def send(self, row, blocks):
        stamp = START + row // RATE, round(row % RATE * TIME_BASE / RATE)
        for k, (group, send) in enumerate(zip(self._groups, self._senders, strict=True)):
            send(Frame(FrameType.DATA, k + 1, *stamp, blocks[group.start : group.stop].tobytes()).encode())


def webhook(stack):
    """Its URL, and the list to which it adds each change with its time of arrival."""
    heard = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            changes = json.loads(self.rfile.read(int(self.headers["content-length"])))["changes"]
            heard.extend((time.monotonic(), change) for change in changes)
            self.send_response_only(204)
            self.end_headers()

    server = stack.enter_context(HTTPServer(("127.0.0.1", 0), Handler))
    threading.Thread(target=server.serve_forever, daemon=True).start()
    stack.callback(server.shutdown)
    return f"http://127.0.0.1:{server.server_port}/", heard


def on_one_core(stack, *flags):
    """A server that inherits one core, while this process takes the others."""
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, cores[:1])
    client, process = stack.enter_context(serving(*flags))
    os.sched_setaffinity(0, cores[1:] or cores)
    return client, psutil.Process(process.pid)


def play(devices, blocks, client, server):
    """When each row was due; and for each second the server's lag in seconds, its memory and its CPU time."""
    due, readings = time.monotonic() + np.arange(len(blocks)) / RATE, []

    def send():
        for row, moment in enumerate(due):
            time.sleep(max(moment - time.monotonic(), 0))
            devices.send(row, blocks[row])

    (sender := threading.Thread(target=send, daemon=True)).start()
    print("second  lag, s  memory, MiB  CPU, s")
    while sender.is_alive():
        sender.join(1)
        lag = (np.searchsorted(due, time.monotonic()) - samples(client)["grid"]) / RATE
        readings.append((lag, server.memory_info().rss / 2**20, sum(server.cpu_times()[:2])))
        if len(readings) % 30 == 0:
            print("{:6}  {:6.2f}  {:11.0f}  {:6.1f}".format(len(readings), *readings[-1]), flush=True)
    deadline = time.monotonic() + 60
    while samples(client)["grid"] < len(blocks) and time.monotonic() < deadline:
        time.sleep(0.2)
    time.sleep(MAX_LATENCY_SECONDS)
    return due, np.array(readings).T


def main():
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("seconds", nargs="?", type=int, default=600)
    parser.add_argument("--pmus", type=int, default=300)
    parser.add_argument("--layout", choices=("concentrator", "tcp", "udp"), default="concentrator")
    arguments, flags = parser.parse_known_args()
    rows = arguments.seconds * RATE
    grid = phasors(arguments.pmus).with_trip(trip_row(rows))
    blocks = blocks_of(grid, arguments.pmus, rows)
    os.environ["no_proxy"] = "127.0.0.1"
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        devices, (url, heard) = Devices(arguments.layout, arguments.pmus, stack), webhook(stack)
        (config := folder / "server.toml").write_text(f'[streams.grid]\nsource = "{devices.location}"\n')
        client, server = on_one_core(stack, "--config", config, "--state-dir", folder / "state", "-o", url, *flags)
        devices.connect()
        idle = sum(server.cpu_times()[:2])
        due, (lags, memory, _) = play(devices, blocks, client, server)
        lost, load = rows - samples(client)["grid"], (sum(server.cpu_times()[:2]) - idle) / arguments.seconds
    line, third = {grid.trip.source, grid.trip.target}, len(memory) // 3
    named = [at for at, c in heard if c["kind"] == "edge_removed" and {c["source"], c.get("target")} == line]
    latency, others = named[0] - due[grid.trip.row] if named else np.inf, len(heard) - len(named[:1])
    lag, growth = np.quantile(lags, 0.95), np.median(memory[-third:]) / np.median(memory[third:-third])
    print(
        f"{load:.2f} of a core; {lost} rows lost; lag {np.median(lags):.2f} s, 95% {lag:.2f} s, most {max(lags):.2f} s"
    )
    print(f"memory at most {max(memory):.0f} MiB, and in the last third {growth:.2f} of the middle's")
    print(f"the trip was named after {latency:.2f} s; {others} other changes")
    grows = arguments.seconds >= MIN_SECONDS_FOR_MEMORY and growth > MAX_GROWTH
    return int(bool(lost or others or grows or lag > MAX_LAG_SECONDS or latency > MAX_LATENCY_SECONDS))


if __name__ == "__main__":
    sys.exit(main())
