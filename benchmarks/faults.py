"""How often a resolver still finds exactly the true graph of six channels, under the bad data hardest to undo.

Run: python benchmarks/faults.py [NETWORKS] [RESOLVER]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pyarrow as pa

import topostream
from topostream import simulate

ROWS = 12_000
FIRST_SEED = 400
MODELS = ("autoregressive", "thermal", "swing")
T = np.arange(ROWS)[:, None]


def walk(size, x, rng):
    return x + size * np.diff(x, axis=0).std() * rng.normal(size=(ROWS, 1)).cumsum(axis=0)


def tone(size, x, rng):
    spread = (x - x.mean(axis=1, keepdims=True)).std(axis=0).mean()
    wave = np.sin(2 * np.pi * rng.uniform(0.01, 0.3) * T + rng.uniform(0, 2 * np.pi, 6))
    return x + size * spread * rng.uniform(0.5, 1.5, 6) * wave


def for_a_time(x, rng):
    return np.where((rng.integers(500, 5000) < T) & (rng.integers(6000, ROWS) > T), tone(10, x, rng), x)


FAULTS = {
    "none": lambda x, rng: x,
    "measured against their mean": lambda x, rng: x - x.mean(axis=1, keepdims=True),
    "measured against one channel": lambda x, rng: x - x[:, [rng.integers(6)]],
    "a common random walk, with steps 0.03 of the signal's": partial(walk, 0.03),
    "the same, with steps like the signal's": partial(walk, 1),
    "a sinusoid, 0.2 of the signal": partial(tone, 0.2),
    "a sinusoid, 0.5 of the signal": partial(tone, 0.5),
    "a sinusoid, 10 times the signal": partial(tone, 10),
    "the same, starting and stopping": for_a_time,
}


def is_exact(resolver, fault, model, seed):
    simulation = getattr(simulate, model)(6, seed=seed)
    table = simulation.table(ROWS)
    schema = pa.schema(field.with_type(pa.float64()) for field in table.schema if field.name != "time")
    x = np.column_stack([table[name] for name in schema.names]).astype(float)
    x = FAULTS[fault](np.unwrap(x, period=360, axis=0) if model == "swing" else x, np.random.default_rng(seed))
    return topostream.learn(pa.table(list(x.T), schema=schema), resolver=resolver).pairs == simulation.truth().pairs


def main():
    seeds = range(FIRST_SEED, FIRST_SEED + (int(sys.argv[1]) if len(sys.argv) > 1 else 20))
    resolver = sys.argv[2] if len(sys.argv) > 2 else "auto"
    print(f"| bad data | {' | '.join(MODELS)} |\n|---|{'--:|' * len(MODELS)}")
    with ProcessPoolExecutor() as pool:
        for fault in FAULTS:
            counts = (sum(pool.map(partial(is_exact, resolver, fault, model), seeds)) for model in MODELS)
            print(f"| {fault} | {' | '.join(map(str, counts))} |", flush=True)


if __name__ == "__main__":
    main()
