"""Simulated systems that break the default model's assumptions in the ways that measured recordings do.

Each takes a random generator and returns a `Sample`. Sizes, rates and noise levels are drawn too, so that no method
can do well by suiting one setting.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import networkx as nx
import numpy as np
from scipy import linalg, signal, stats

from topostream import RealArray, simulate

Random = np.random.Generator


@dataclass(frozen=True, eq=False)
class Sample:
    rows: RealArray
    graph: "nx.Graph[int]"
    """Its nodes are the columns' numbers. Any higher number is a hidden node."""


def soil(rng: Random) -> Sample:
    """Thermometers down a column that is heated from above, with little noise of their own and rounded values."""
    n, rows, cells = rng.integers(7, 14), rng.integers(3000, 9000), 60
    depths = np.cumsum(np.linspace(1, rng.uniform(2, 6), n).round()).astype(int)
    flow = _laplacian(nx.path_graph(cells), rng, spread=0.3) * 10 ** rng.uniform(-0.8, 0.5)
    flow[0, 0] += 2
    sun = np.sin(2 * np.pi * np.arange(rows) / 48).clip(min=-0.3) * (1 + 0.4 * _wander(rng, rows, 1, 0.97)[:, 0])
    heat = 0.01 * _wander(rng, rows, cells, 0.8)
    heat[:, 0] += 6 * sun + 4 * _wander(rng, rows, 1, 0.995)[:, 0] + 0.5 * rng.normal(size=rows)
    step = linalg.expm(-flow)
    values = _iterate(step, heat @ linalg.solve(flow, np.eye(cells) - step))[:, depths]
    return Sample(_rounded(values + 0.003 * rng.normal(size=values.shape), rng.choice([0.01, 0.03])), nx.path_graph(n))


def river(rng: Random) -> Sample:
    """Gauges on a river whose catchments share heavy showers."""
    n, rows = rng.integers(12, 28), rng.integers(2000, 8000)
    graph, delay = _tree(rng, n, reach=4), rng.uniform(0.1, 1.5)
    apart = nx.floyd_warshall_numpy(graph, range(n))
    weather = _wander(rng, rows, n, 0.5) @ linalg.cholesky(0.9 * np.exp(-apart / rng.uniform(3, 12)) + 0.1 * np.eye(n))
    rain = (weather - 0.5).clip(min=0) ** 2 * rng.lognormal(0, 0.5, n)
    flow = np.column_stack([signal.lfilter([1], [1, -rng.uniform(0.6, 0.95)], column) for column in rain.T]) + 0.3
    for gauge in range(n - 1, 0, -1):
        travel = np.arange(rows) - delay * rng.uniform(0.5, 1.5)
        flow[:, min(graph[gauge])] += np.interp(travel, np.arange(rows), flow[:, gauge])
    return Sample(flow * (1 + 0.01 * rng.normal(size=flow.shape)), graph)


def services(rng: Random) -> Sample:
    """Latencies of services that wait for those they call: skewed, with spikes, and with no memory."""
    n, rows = rng.integers(15, 32), rng.integers(400, 1500)
    graph = _tree(rng, n, reach=8)
    graph.add_edges_from(rng.choice(n, 2, replace=False).tolist() for _ in range(n // 8))
    latency = rng.lognormal(0, rng.uniform(0.3, 1.0, n), (rows, n)) * rng.lognormal(0, 0.7, n)
    latency *= 1 + 0.05 * _wander(rng, rows, 1, 0.98)
    for _ in range(rng.integers(6)):  # A new release makes a few services slower or quicker for good.
        released = rng.choice(n, 4, replace=False)
        latency[rng.integers(rows) :, released] += rng.normal(0, 1.5, 4) * latency[:, released].std(axis=0)
    for _ in range(rng.integers(4 * n)):  # A stall of one host holds up a few services that have no link.
        stalled = rng.choice(n, 2, replace=False)
        latency[rng.integers(rows), stalled] += rng.lognormal(1.7, 0.5) * latency[:, stalled].std(axis=0)
    for caller in range(n - 1, -1, -1):
        for called in (other for other in graph[caller] if other > caller):
            latency[:, caller] += rng.uniform(0.3, 1) * latency[:, called]
    return Sample(latency, graph)


def shared_causes(rng: Random) -> Sample:
    """One of the other systems, where a few unmeasured causes also reach small groups of channels that have no link."""
    sample = (services, river, stations, instant, blood_flow, brief_rooms)[rng.integers(6)](rng)
    (rows, n), values = sample.rows.shape, sample.rows.copy()
    steps = np.median(np.abs(np.diff(values, axis=0)), axis=0)
    for _ in range(n // 3):
        cause = _wander(rng, rows, 1, rng.uniform(0, 0.9))[:, 0]
        for channel in rng.choice(n, rng.integers(2, 5), replace=False):
            values[:, channel] += rng.uniform(0.2, 0.8) * steps[channel] * np.roll(cause, rng.integers(2))
    return Sample(values, sample.graph)


def stations(rng: Random) -> Sample:
    """Stations in a skewed field that the wind moves. Two with none between them count as linked."""
    n, rows = rng.integers(15, 30), rng.integers(2000, 6000)
    places = rng.uniform(size=(n, 2))
    apart = np.linalg.norm(places[:, None] - places, axis=2)
    upwind = np.linalg.norm(places[:, None] - rng.normal(0, 0.05, 2) - places, axis=2)
    mixing = np.exp(-((upwind / 0.15) ** 2))
    sources = rng.normal(size=(rows, n)) @ linalg.cholesky(np.exp(-apart / rng.uniform(0.2, 0.8)))
    field = _iterate(0.95 * mixing / mixing.sum(axis=1, keepdims=True), sources)
    values = np.exp(0.7 * field / field.std() + 0.04 * rng.standard_t(4, field.shape))
    between = (apart[:, None] ** 2 + apart[None] ** 2).min(axis=2) < apart**2 - 1e-12
    return Sample(_rounded(values, 0.02), _graph_of(~between))


def lorenz(rng: Random) -> Sample:
    """Lorenz's chaotic ring of 1996, in which each node is driven by products of its neighbours."""
    n, rows, force, substeps = rng.integers(8, 21), rng.integers(400, 1500), rng.uniform(8, 20), rng.integers(3, 11)

    def slope(x: RealArray) -> RealArray:
        return np.asarray((x[ahead] - x[two_behind]) * x[behind] - x + force)

    ahead, behind, two_behind = ((np.arange(n) + shift) % n for shift in (1, -1, -2))
    x, values = rng.normal(size=n), np.empty((rows + 100, n))
    for row in values:
        for _ in range(substeps):
            x = x + 0.01 * slope(x + 0.005 * slope(x))
        row[:] = x
    return Sample(values[100:] + rng.uniform(0.02, 0.2) * rng.normal(size=(rows, n)), nx.circulant_graph(n, [1, 2]))


def saturating(rng: Random) -> Sample:
    """One-way links that saturate, and some that respond to size and not to sign."""
    n, rows = rng.integers(8, 20), rng.integers(500, 4000)
    weights = 2 * _arrows(rng, n)
    even = rng.uniform(size=(n, n)) < 0.2
    values = rng.normal(size=(rows, n))
    for before, now in pairwise(values):
        now += 0.4 * before + (weights * np.where(even, np.abs(np.tanh(before + 0.5)), np.tanh(before))).sum(axis=1)
    return Sample(values, _graph_of(weights))


def instant(rng: Random) -> Sample:
    """Saturating links of either sign that act within a sample, with heavy-tailed noise."""
    n, rows = rng.integers(8, 20), rng.integers(400, 3000)
    weights = 2 * np.tril(_arrows(rng, n) + _arrows(rng, n), -1)
    values = signal.lfilter([1], [1, -rng.uniform(0, 0.6)], rng.standard_t(5, (rows, n)), axis=0)
    for node in range(n):
        values[:, node] += 2 * np.tanh(values / 3) @ weights[node]
    return Sample(values, _graph_of(weights))


def oscillators(rng: Random) -> Sample:
    """Kuramoto's noisy phase oscillators, of which only the sine is seen."""
    n, rows = rng.integers(8, 16), rng.integers(2000, 6000)
    graph = _mesh(rng, n)
    pull, pace = nx.to_numpy_array(graph, range(n)) * rng.uniform(0.02, 0.1), rng.normal(0.4, 0.05, n)
    phases = 0.15 * rng.normal(size=(rows, n))
    for before, now in pairwise(phases):
        now += before + pace + (pull * np.sin(before - before[:, None])).sum(axis=1)
    return Sample(np.sin(phases) + 0.02 * rng.normal(size=(rows, n)), graph)


def short(rng: Random) -> Sample:
    """A linear network with one-way links, and only a few hundred rows."""
    weights = _arrows(rng, n := rng.integers(6, 21))
    return Sample(_iterate(_stable(rng, weights), rng.normal(size=(rng.integers(150, 500), n))), _graph_of(weights))


def bursts(rng: Random) -> Sample:
    """A linear network whose noise has heavy tails, and loud and quiet spells."""
    weights, rows = _arrows(rng, n := rng.integers(8, 20)), rng.integers(1000, 6000)
    noise = rng.standard_t(3, (rows, n)) * np.exp(rng.uniform(0.4, 1) * _wander(rng, rows, 1, 0.98))
    return Sample(_iterate(_stable(rng, weights), noise), _graph_of(weights))


def oversampled(rng: Random) -> Sample:
    """Rooms that exchange heat, read far faster than they change by sensors that round."""
    n, rows, pace = rng.integers(8, 18), rng.integers(15_000, 30_000), rng.uniform(0.005, 0.03)
    graph = _mesh(rng, n)
    values = _iterate(np.eye(n) - pace * (_laplacian(graph, rng) + 0.2 * np.eye(n)), _wander(rng, rows, n, 0.8))
    values /= values.std()
    return Sample(_rounded(values + 0.02 * rng.normal(size=values.shape), rng.uniform(0.05, 0.3)), graph)


def few_sources(rng: Random) -> Sample:
    """Pressures in a network where few nodes draw anything, with no sensor noise: the data have low rank."""
    n, rows = rng.integers(15, 35), rng.integers(400, 3000)
    graph = _mesh(rng, n, loops=rng.choice([0, 0.15]))
    flow = _laplacian(graph, rng)
    flow[0, 0] += 1
    draws = np.array([rng.uniform() < (0.8 if graph.degree(node) == 1 else 0.2) for node in range(n)])
    return Sample((_wander(rng, rows, n, 0.9) * draws) @ linalg.inv(flow), graph)


def ringdown(rng: Random) -> Sample:
    """Angles of a grid that swings freely after one disturbance, with no noise at all."""
    n, rows = rng.integers(20, 45), rng.integers(300, 900)
    graph = _mesh(rng, n, loops=0.25)
    step, from_machines, _ = _grid(rng, graph)
    kick = np.zeros((rows, len(step)))
    kick[0, rng.integers(len(step) // 2, len(step))] = 1
    return Sample(_iterate(step, kick)[:, : len(step) // 2] @ from_machines, graph)


def blood_flow(rng: Random) -> Sample:
    """Fast one-way links, seen late and blurred through a slow response that differs from node to node."""
    n, rows, fine = rng.integers(5, 16), int(200 * 25 ** rng.uniform()), 4
    weights = np.abs(np.tril(_arrows(rng, n) + _arrows(rng, n).T * (rng.uniform(size=(n, n)) < 0.5), -1))
    activity = _wander(rng, rows * fine, n, 0.7) @ linalg.inv(np.eye(n) - weights).T
    responses = [stats.gamma.pdf(np.arange(40), 6, scale=rng.uniform(1.4, 1.8)) for _ in range(n)]
    values = np.column_stack([signal.lfilter(*pair) for pair in zip(responses, [1] * n, activity.T, strict=True)])
    return Sample(values[::fine] + rng.uniform(0.1, 0.4) * rng.normal(size=(rows, n)), _graph_of(weights))


def seasons(rng: Random) -> Sample:
    """A sparse linear network under a daily cycle and a weather that reach every node."""
    weights, rows = _arrows(rng, n := rng.integers(8, 18)), rng.integers(1500, 6000)
    day = np.sin(2 * np.pi * np.arange(rows)[:, None] / 24 + rng.normal(0, 0.4, n)).clip(min=0)
    outside = 4 * day * (1 + 0.3 * _wander(rng, rows, 1, 0.95)) + 2 * _wander(rng, rows, 1, 0.99)
    values = _iterate(_stable(rng, weights), rng.normal(size=(rows, n))) + outside * rng.uniform(0.5, 1.5, n)
    return Sample(values, _graph_of(weights))


def idle_buses(rng: Random, unrest: float = 0.0) -> Sample:
    """Angles of a grid with machines on its rim, in which a third of the buses have no load."""
    n, rows = rng.integers(16, 36), rng.integers(3000, 20_000)
    graph = _mesh(rng, n, loops=0.2)
    step, from_machines, from_loads = _grid(rng, graph)
    loads = _wander(rng, rows, n, 0.97) * rng.lognormal(0, 0.7, n) * (rng.uniform(size=n) < 0.67)
    loads *= np.exp(unrest * _wander(rng, rows, 1, 0.998)) if unrest else 1
    pushes = np.hstack([np.zeros((rows, len(from_machines))), loads @ from_machines.T / 12])
    angles = _iterate(step, pushes)[:, : len(from_machines)] @ from_machines + loads @ from_loads
    return Sample(angles + 10 ** rng.uniform(-3.3, -2) * rng.normal(size=angles.shape), graph)


def restless_grid(rng: Random) -> Sample:
    """The same through calm and stormy spells."""
    return idle_buses(rng, unrest=rng.uniform(0.6, 1.2))


def rooms(rng: Random) -> Sample:
    """Rooms that exchange heat, one of them without a sensor, which meets every assumption."""
    simulation = simulate.thermal(rng.integers(10, 16), hidden=1, seed=_seed(rng), sensor_noise=rng.uniform(0, 0.03))
    return _of(simulation, rng.integers(3000, 30_000))


def brief_rooms(rng: Random) -> Sample:
    """Rooms that all have a sensor, recorded for a few hundred rows."""
    simulation = simulate.thermal(rng.integers(8, 20), hidden=0, seed=_seed(rng), sensor_noise=rng.uniform(0, 0.05))
    return _of(simulation, rng.integers(300, 1000))


def hubs(rng: Random) -> Sample:
    """A linear network with hidden hubs, which meets every assumption."""
    return _of(simulate.autoregressive(rng.integers(10, 18), hidden=1, seed=_seed(rng)), rng.integers(800, 5000))


def loops(rng: Random) -> Sample:
    """A linear network with feedback and delays, which meets every assumption but may be short of rows."""
    simulation = simulate.autoregressive(rng.integers(9, 16), lags=rng.integers(2, 7), loops=2, seed=_seed(rng))
    return _of(simulation, int(200 * 15 ** rng.uniform()))


def grid(rng: Random) -> Sample:
    """A grid in which every bus has a load, with or without an unmetered bus."""
    noise = 10 ** rng.uniform(-3, -1.8)
    simulation = simulate.swing(rng.integers(10, 24), hidden=rng.integers(2), seed=_seed(rng), sensor_noise=noise)
    sample = _of(simulation, rng.integers(2000, 24_000))
    return Sample(np.unwrap(sample.rows, period=360, axis=0), sample.graph)


def unrelated(rng: Random) -> Sample:
    """Channels that share nothing but their loud spells: every edge is false."""
    n, rows = rng.integers(6, 20), rng.integers(300, 5000)
    noise = rng.standard_t(4, (rows, n)) * np.exp(rng.uniform(0, 0.8) * _wander(rng, rows, 1, 0.99))
    return Sample(_iterate(np.diag(rng.uniform(0.3, 1, n)), noise), nx.empty_graph(n))


SYSTEMS: dict[str, Callable[[Random], Sample]] = {
    system.__name__.replace("_", "-"): system
    for system in (
        *(soil, river, services, stations, lorenz, saturating, instant, oscillators, short, bursts, oversampled),
        *(few_sources, ringdown, blood_flow, seasons, idle_buses, restless_grid, rooms, brief_rooms),
        *(hubs, loops, grid, unrelated, shared_causes),
    )
}


def _of(simulation: simulate.Simulation, rows: int) -> Sample:
    table, truth = simulation.table(int(rows)), simulation.truth()
    number = {node.id: k for k, node in enumerate(sorted(truth.nodes, key=lambda node: node.hidden))}
    values = np.column_stack([table[node.id].to_numpy() for node in truth.nodes if not node.hidden])
    return Sample(values.astype(float), nx.Graph((number[edge.source], number[edge.target]) for edge in truth.edges))


def _grid(rng: Random, graph: "nx.Graph[int]") -> tuple[RealArray, RealArray, RealArray]:
    """The step of the machines' angles and speeds, and how their angles and the loads set the buses' angles."""
    n, m = len(graph), len(graph) // 4
    behind = 15 * np.eye(n)[sorted(rng.permutation(n), key=graph.degree)[:m]]
    from_loads = linalg.inv(30 * _laplacian(graph, rng, spread=0.7) + np.diag(behind.sum(axis=0)))
    stiffness = (15.01 * np.eye(m) - behind @ from_loads @ behind.T) / rng.uniform(0.2, 0.6, (m, 1))
    step = linalg.expm(np.block([[np.zeros((m, m)), np.eye(m)], [-stiffness, -np.eye(m)]]) / 30)
    return step, behind @ from_loads, from_loads


def _seed(rng: Random) -> int:
    return int(rng.integers(1 << 30))


def _wander(rng: Random, rows: int, n: int, memory: float) -> RealArray:
    """Independent autoregressions of unit variance."""
    return np.asarray(signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=(rows, n)), axis=0))


def _iterate(step: RealArray, inputs: RealArray) -> RealArray:
    values = inputs.copy()
    for before, now in pairwise(values):
        now += step @ before
    return values


def _rounded(values: RealArray, step: float) -> RealArray:
    return np.round(values / step) * step


def _tree(rng: Random, n: int, reach: int) -> "nx.Graph[int]":
    """Each node hangs from one of the ``reach`` before it."""
    return nx.Graph((node, int(rng.integers(max(node - reach, 0), node))) for node in range(1, n))


def _mesh(rng: Random, n: int, loops: float = 0.3) -> "nx.Graph[int]":
    """A tree with ``loops`` chords a node."""
    graph = _tree(rng, n, reach=4)
    graph.add_edges_from((int(node), int(node + rng.integers(2, 6))) for node in rng.choice(n - 5, int(loops * n)))
    return graph


def _laplacian(graph: "nx.Graph[int]", rng: Random, spread: float = 0.4) -> RealArray:
    links = np.triu(nx.to_numpy_array(graph, range(len(graph))) * rng.lognormal(0, spread, (len(graph),) * 2))
    return np.asarray(np.diag((links + links.T).sum(axis=1)) - links - links.T)


def _arrows(rng: Random, n: int) -> RealArray:
    """Weights of either sign, from column to row, with about 1.3 links a node."""
    present = (rng.uniform(size=(n, n)) < 1.3 / (n - 1)) & ~np.eye(n, dtype=bool)
    return np.asarray(present * rng.uniform(0.2, 0.5, (n, n)) * rng.choice([-1, 1, 1], (n, n)))


def _stable(rng: Random, weights: RealArray) -> RealArray:
    step = weights + np.diag(rng.uniform(0.2, 0.7, len(weights)))
    return np.asarray(step * min(1, 0.95 / np.abs(linalg.eigvals(step)).max()))


def _graph_of(weights: RealArray) -> "nx.Graph[int]":
    return nx.Graph((i, j) for i, j in np.argwhere(weights).tolist() if i != j)
