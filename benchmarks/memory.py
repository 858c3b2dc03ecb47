"""Peak memory of `topostream learn` on a recording and on one ten times larger, in each form.

Run: python benchmarks/memory.py [ROWS]. It exits with 1 if the larger takes over a fifth more.
ROWS is at most 104,857, a tenth of what a sheet holds.
"""

import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZIP_DEFLATED, ZipFile

CHANNELS = 10
MAX_GROWTH = 1.2
FORMS = (
    "one-group.parquet",
    "wide.arrow",
    "wide.npy",
    "wide.csv",
    "wide.csv.gz",
    "newest-first.csv",
    "long.parquet",
    "sensors",
    "one-batch.arrow",
    "one-batch-zstd.arrow",
    "wide.npz",
    "wide.mat",
    "compressed.mat",
    "wide.xlsx",
    "wide.ods",
)


def write(folder, rows):
    import gzip

    import numpy as np
    import pyarrow as pa
    from pyarrow import csv, feather, parquet
    from scipy.io import savemat

    from topostream import simulate

    table = simulate.thermal(CHANNELS, hidden=0, seed=0).table(rows)
    time, *names = table.schema.names
    parquet.write_table(table, folder / "one-group.parquet", row_group_size=rows)
    feather.write_feather(table, folder / "wide.arrow")
    for name, compression in (("one-batch", "uncompressed"), ("one-batch-zstd", "zstd")):
        feather.write_feather(table.combine_chunks(), folder / f"{name}.arrow", compression, chunksize=rows)
    samples = np.column_stack(table.columns[1:])
    np.save(folder / "wide.npy", samples)
    np.savez_compressed(folder / "wide.npz", samples=samples)
    savemat(folder / "wide.mat", {"samples": samples})
    savemat(folder / "compressed.mat", {"samples": samples}, do_compression=True)
    stamps = np.datetime_as_string(np.datetime64("2024-01-01") + np.arange(rows).astype("m8[s]")).tolist()
    write_xlsx(folder / "wide.xlsx", stamps, samples)
    write_ods(folder / "wide.ods", stamps, samples)
    csv.write_csv(table, folder / "wide.csv")
    (folder / "wide.csv.gz").write_bytes(gzip.compress((folder / "wide.csv").read_bytes(), 1))
    csv.write_csv(table.take(np.arange(rows)[::-1]), folder / "newest-first.csv")
    parts = [pa.table({"time": table[time], "sensor": pa.repeat(name, rows), "value": table[name]}) for name in names]
    parquet.write_table(pa.concat_tables(parts), folder / "long.parquet")
    (folder / "sensors").mkdir()
    for name, part in zip(names, parts, strict=True):
        parquet.write_table(part.drop_columns("sensor"), folder / "sensors" / f"{name}.parquet")


def write_xlsx(path, stamps, samples):
    """The times are text, so the table of shared strings grows with the rows."""
    import xlsxwriter

    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        for line, (stamp, row) in enumerate(zip(stamps, samples, strict=True)):
            sheet.write_row(line, 0, [stamp, *row.tolist()])


def write_ods(path, stamps, samples):
    """Only the document's content, since odfpy would take many gigabytes to write so many rows."""
    cells = '<table:table-cell office:value-type="date" office:date-value="{}"/>'
    cells += '<table:table-cell office:value-type="float" office:value="{}"/>' * CHANNELS
    with ZipFile(path, "w", ZIP_DEFLATED, compresslevel=1) as archive, archive.open("content.xml", "w") as content:
        content.write(b'<office:spreadsheet><table:table table:name="Samples">')
        for stamp, row in zip(stamps, samples, strict=True):
            content.write(f"<table:table-row>{cells.format(stamp, *row.tolist())}</table:table-row>".encode())
        content.write(b"</table:table></office:spreadsheet>")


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
    print(f"{'form':<22}{f'{rows:,} rows':>16}{f'{10 * rows:,} rows':>16}{'ratio':>8}")
    for form, small, large in zip(FORMS, *peaks, strict=True):
        print(f"{form:<22}{small:>12.0f} MiB{large:>12.0f} MiB{large / small:>8.2f}")
    return int(any(large > MAX_GROWTH * small for small, large in zip(*peaks, strict=True)))


if __name__ == "__main__":
    sys.exit(main())
