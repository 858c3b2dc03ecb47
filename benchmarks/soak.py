"""Ten streams of 100 channels at 60 frames/s into a real server, with durability on, as fast as it takes them.

Run: python benchmarks/soak.py [MINUTES of stream time] [SERVE FLAGS]. It exits with 1 if a row is lost, across a
kill -9 at the end too, or if memory still grows once the windows are full.
"""

import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil
import pyarrow as pa
from serving import put, samples, serving

from topostream import simulate

STREAMS, CHANNELS, RATE = 10, 100, 60
MINUTES_SIMULATED = 5
MAX_GROWTH = 1.1


def minute_of(grid, minute):
    """The simulated minutes come round again, at later times."""
    grid = grid.slice(minute % MINUTES_SIMULATED * 60 * RATE, 60 * RATE)
    rows = np.arange(minute * 60 * RATE, (minute + 1) * 60 * RATE)
    return grid.set_column(0, "time", pa.array(1_767_225_600 * 10**6 + rows * 10**6 // RATE, grid["time"].type))


def main(minutes="30", *flags):
    minutes, grid = int(minutes), simulate.swing(CHANNELS, seed=0).table(MINUTES_SIMULATED * 60 * RATE).combine_chunks()
    names, memory, disk = [f"grid-{k}" for k in range(STREAMS)], [], []
    with TemporaryDirectory() as folder:
        arguments = ("--state-dir", folder, "--window", "2min", *flags)
        with serving(*arguments) as (client, process), ThreadPoolExecutor(STREAMS) as pool:
            server, started = psutil.Process(process.pid), time.monotonic()
            print("minute  memory, MiB  state, MiB")
            for minute in range(minutes):
                batches = minute_of(grid, minute).to_batches(RATE)
                list(pool.map(put, [client] * STREAMS, names, [batches] * STREAMS))
                memory.append(server.memory_info().rss / 2**20)
                disk.append(sum(entry.stat().st_size for entry in Path(folder).glob("*/[!.]*")) / 2**20)
                print(f"{minute + 1:6}  {memory[-1]:11.0f}  {disk[-1]:10.0f}", flush=True)
            speed = 60 * minutes / (time.monotonic() - started)
        with serving(*arguments) as (client, _):
            lost = STREAMS * minutes * 60 * RATE - sum(samples(client).values())
    third = minutes // 3
    growth = np.median(memory[-third:]) / np.median(memory[third:-third])
    print(f"{speed:.1f} times real time; {lost} rows lost; memory in the last third is {growth:.2f} of the middle's")
    return int(lost != 0 or growth > MAX_GROWTH or speed < 1)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
