"""A tiny file of each format, for the conformance checks."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyarrow as pa

_ROWS = [(k % 7, k % 5, k % 3) for k in range(20)]


def write_example(path: Path) -> None:
    """The extension of ``path`` chooses the format."""
    from pyarrow import csv, feather, parquet
    from scipy.io import savemat

    samples = np.array(_ROWS, float)
    table = pa.table(list(samples.T), ["a", "b", "c"])
    writers: dict[str, Callable[[], object]] = {
        ".parquet": lambda: parquet.write_table(table, path),
        ".arrow": lambda: feather.write_feather(table, path),
        ".csv": lambda: csv.write_csv(table, path),
        ".npy": lambda: np.save(path, samples),
        ".mat": lambda: savemat(path, {"samples": samples}),
        ".xlsx": lambda: _write_workbook(path),
        ".cff": lambda: _write_comtrade(path),
    }
    writers[path.suffix]()


def _write_workbook(path: Path) -> None:
    from topostream_plugins.sources.files.workbook.sheet import zipped
    from topostream_plugins.sources.files.workbook.xlsx import package

    rows = "".join("<row>" + "".join(f"<c><v>{value}</v></c>" for value in row) + "</row>" for row in _ROWS)
    path.write_bytes(zipped(package(rows.encode())))


def _write_comtrade(path: Path) -> None:
    channels = [f"{k},{name},,,V,1,0,0,-9,9,1,1,P" for k, name in enumerate("abc", start=1)]
    timing = ["50", "1", f"1000,{len(_ROWS)}", *["01/01/2024,00:00:00.000000"] * 2, "ASCII", "1"]
    samples = [f"{k},,{a},{b},{c}" for k, (a, b, c) in enumerate(_ROWS, start=1)]
    configuration = ["--- file type: CFG ---", "Example,1,2013", "3,3A,0D", *channels, *timing]
    path.write_text("\n".join([*configuration, "--- file type: DAT ASCII ---", *samples]))
