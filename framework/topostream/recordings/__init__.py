"""Opens whatever the user has as one recording."""

import pyarrow as pa
import pyarrow.parquet as pq

from topostream.settings import Settings
from topostream.stages import Recording


def open_recording(data: object, settings: Settings) -> Recording:
    """``data`` is a path or URL, a list of them, or a table in memory."""
    table = pa.concat_tables(map(pq.read_table, data)) if isinstance(data, list) else pa.table(data)
    return Recording(table.schema, iter(table.to_batches(8192)), table.num_rows)
