"""Peak memory of `topostream learn` on a recording and on one ten times larger, in each form.

Run: python benchmarks/memory.py [ROWS]. It exits with 1 if the larger takes over a fifth more.
"""

import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

CHANNELS = 10
MOST_GROWTH = 1.2
FORMS = (
    "wide.parquet",
    "wide.arrow",
    "wide.npy",
    "wide.csv",
    "wide.csv.gz",
    "newest-first.csv",
    "long.parquet",
    "sensors",
)


def write(folder, rows):
    import gzip

    import numpy as np
    import pyarrow as pa
    from pyarrow import csv, feather, parquet

    from topostream import simulate

    table = simulate.thermal(CHANNELS, hidden=0, seed=0).table(rows)
    time, *names = table.schema.names
    parquet.write_table(table, folder / "wide.parquet")
    feather.write_feather(table, folder / "wide.arrow")
    np.save(folder / "wide.npy", np.column_stack(table.columns[1:]))
    csv.write_csv(table, folder / "wide.csv")
    (folder / "wide.csv.gz").write_bytes(gzip.compress((folder / "wide.csv").read_bytes(), 1))
    csv.write_csv(table.take(np.arange(rows)[::-1]), folder / "newest-first.csv")
    parts = [pa.table({"time": table[time], "sensor": pa.repeat(name, rows), "value": table[name]}) for name in names]
    parquet.write_table(pa.concat_tables(parts), folder / "long.parquet")
    (folder / "sensors").mkdir()
    for name, part in zip(names, parts, strict=True):
        parquet.write_table(part.drop_columns("sensor"), folder / "sensors" / f"{name}.parquet")


def peak_mib(path):
    command = [sys.executable, "-m", "topostream", "learn", str(path), "--resolver", "real", "--json"]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"learn failed on {path.name}")
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def main():
    rows = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
    peaks = []
    for count in (rows, 10 * rows):
        # A child's peak starts from its parent's, so the files are made in another process.
        with TemporaryDirectory() as folder, ProcessPoolExecutor(1) as writer:
            writer.submit(write, Path(folder), count).result()
            peaks.append([peak_mib(Path(folder) / form) for form in FORMS])
    print(f"{'form':<18}{f'{rows:,} rows':>16}{f'{10 * rows:,} rows':>16}{'ratio':>8}")
    for form, small, large in zip(FORMS, *peaks, strict=True):
        print(f"{form:<18}{small:>12.0f} MiB{large:>12.0f} MiB{large / small:>8.2f}")
    return int(any(large > MOST_GROWTH * small for small, large in zip(*peaks, strict=True)))


if __name__ == "__main__":
    sys.exit(main())
