"""Recordings for the conditioning tests, and ways to look at what comes out."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from topostream import Engine, Settings
from topostream.conditioning import Conditioner, RawBlock

START = np.datetime64("2024-05-01T12:00:00", "ns")


def stamps(rows, rate=30):
    return START + np.rint(np.arange(rows) * 1e9 / rate).astype("m8[ns]")


def noise(rows, channels=3, seed=0):
    return np.random.default_rng(seed).standard_normal((rows, channels))


def values_of(table):
    return np.column_stack([table[name].to_numpy() for name in table.column_names if name != "time"]).astype(float)


def batch_of(values, time=None, unit=None, names=None):
    names = names or [f"c{k}" for k in range(values.shape[1])]
    fields = [pa.field(name, pa.float64(), metadata={"unit": unit} if unit else None) for name in names]
    batch = pa.record_batch(list(values.T), schema=pa.schema(fields))
    return batch if time is None else batch.add_column(0, "time", pa.array(time))


def wrapped(angles, turn=360.0, low=-0.5):
    return (angles - low * turn) % turn + low * turn


def in_pieces(batch, size):
    return [batch.slice(start, size) for start in range(0, batch.num_rows, size)]


def fed(*batches, **settings):
    engine = Engine(**{"resolver": "real"} | settings)
    for batch in batches:
        engine.update(batch)
    return engine


@dataclass
class Conditioned:
    blocks: list
    quality: dict
    warnings: list

    @property
    def values(self):
        return np.vstack([block.values for block in self.blocks])

    @property
    def runs(self):
        """(rows missing before, rows) for each run of rows that lags may span."""
        runs = []
        for block in self.blocks:
            if block.gap or block.detached or not runs:
                runs.append((block.gap, 0))
            runs[-1] = (runs[-1][0], runs[-1][1] + len(block.values))
        return runs


def conditioned(*batches, **settings):
    conditioner = Conditioner(batches[0].schema, Settings().replace(**settings))
    blocks = [block for batch in batches for block in conditioner.push(batch)]
    ended, held_back = conditioner.pending()
    return Conditioned(
        [b for b in blocks + held_back if not isinstance(b, RawBlock)], ended.quality(), ended.warnings()
    )
