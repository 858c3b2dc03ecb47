"""What an archive of 1,000 PMUs costs, worked out from a short one measured here on one core.

Run: python benchmarks/sizing.py [PMUS] [--solve]. Each PMU gives one voltage angle at 30 frames/s, as float32 in
Parquet. With --solve, the default resolver's one solve is timed too, which takes minutes. The table counts
processor time only: add to it for slow storage, and for workers that wait for the last task.
"""

import math
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from threadpoolctl import threadpool_limits

from topostream import Engine, Settings, simulate
from topostream.conditioning import Conditioner
from topostream.recordings import open_recording

RATE, ROWS, REGION = 30, 10_240, 50
MISSING = 0.001
PERIODS = {"an hour": 1 / 24, "a day": 1, "a month": 30, "a year": 365}


def write(path, pmus, missing):
    """Separate regions, which are quick to simulate and cost as much to read and sum as one grid."""
    regions = [simulate.swing(REGION, seed=seed).table(ROWS) for seed in range(math.ceil(pmus / REGION))]
    angles = [column.to_numpy().astype(np.float32) for region in regions for column in region.columns[1:]][:pmus]
    rng = np.random.default_rng(0)
    columns = [regions[0]["time"], *(pa.array(angle, mask=rng.random(ROWS) < missing) for angle in angles)]
    fields = [pa.field(f"pmu{k}", pa.float32(), metadata={"unit": "deg"}) for k in range(pmus)]
    table = pa.table(columns, pa.schema([regions[0].field("time"), *fields]))
    pq.write_table(table, path, compression="zstd", use_dictionary=False)


def measure(path, solve):
    """Processor seconds for the survey pass, the estimating pass and a solve, and the peak memory in bytes."""
    with threadpool_limits(1):
        marks = [time.process_time()]
        recording = open_recording(path, Settings())
        conditioner = Conditioner(recording.schema, Settings())
        for batch in recording:
            conditioner.push(batch)
        conditioner.pending()
        marks.append(time.process_time())
        engine = Engine()
        for batch in open_recording(path, Settings()):
            engine.update(batch)
        snapshot = engine.snapshot()
        marks.append(time.process_time())
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        if solve:
            snapshot.solve()
        return *np.diff([*marks, time.process_time()]), peak


def in_own_process(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def report(path, pmus, missing, solve):
    in_own_process(write, path, pmus, missing)
    survey, estimate, solving, peak = in_own_process(measure, path, solve)
    print(f"\n{pmus:,} PMUs, {missing:.1%} of cells missing: a worker peaks at {peak / 1e9:.1f} GB. A row takes")
    print(f"{survey / ROWS * 1e6:,.0f} µs to survey and {estimate / ROWS * 1e6:,.0f} µs to read again and sum.")
    if solve:
        print(f"A solve takes {solving:,.0f} s, once for `learn` and for each period of a history.")
    print("\n| archive | Parquet, GB | core-hours | cores to finish in 8 h |\n|---|---|---|---|")
    for period, days in PERIODS.items():
        times_larger = days * 86400 * RATE / ROWS
        hours = (survey + estimate) * times_larger / 3600
        print(f"| {period} | {path.stat().st_size * times_larger / 1e9:,.1f} | {hours:,.2f} | {math.ceil(hours / 8)} |")


if __name__ == "__main__":
    count = next((int(word) for word in sys.argv[1:] if word.isdigit()), 1000)
    with TemporaryDirectory() as folder:
        report(Path(folder, "clean.parquet"), count, 0, "--solve" in sys.argv)
        report(Path(folder, "holed.parquet"), count, MISSING, solve=False)
