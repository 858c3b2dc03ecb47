"""Three kinds of random network. The same arguments always give the same network and the same samples."""

import math

import networkx as nx
import numpy as np

from topostream.core.arrays import RealArray
from topostream.core.errors import InputError
from topostream.simulate.graphs import flow_graph, spatial_graph
from topostream.simulate.simulation import Simulation
from topostream.theory import Network

MAX_NODES = 5000
LARGEST_TOTAL_WEIGHT = 0.95
"""While the weights into each node sum to less than 1 in size, any network is stable."""
FRAMES_PER_SECOND = 30.0
NOMINAL_HZ = 60.0
WIDEST_SPREAD_DEGREES = 60.0
"""Between any two buses. A grid whose flows would exceed it is loaded more lightly."""


def autoregressive(
    channels: int = 20, *, hidden: int = 0, lags: int = 1, loops: int = 0, seed: int = 0, sensor_noise: float = 0.0
) -> Simulation:
    """One-way influences of either sign, each delayed by 1 to ``lags`` samples, with ``loops`` feedback paths.

    Each hidden node is a hub with one parent and three to eight children. Channels have a spread of 1 to 2.

    Args:
        channels: How many nodes are measured.
        hidden: How many more are not.
        lags: The longest delay, in samples.
        loops: How many feedback paths are added.
        seed: Chooses the network and its samples.
        sensor_noise: The standard deviation of each reading's error.

    >>> autoregressive(4).table(100).num_rows
    100
    """
    rng = _generator(channels, hidden, seed)
    if lags < 1:
        raise InputError(f"An influence takes at least one sample, so lags cannot be {lags}.")
    size = channels + hidden
    weights = np.zeros((lags + 1, size, size))
    for origin, to in flow_graph(rng, channels, hidden, loops).edges:
        weights[rng.integers(1, lags + 1), to, origin] = rng.uniform(0.35, 0.55) * (1 if rng.random() < 0.75 else -1)
    inflow = np.abs(weights).sum(axis=(0, 2))
    weights /= np.maximum(inflow / LARGEST_TOTAL_WEIGHT, 1)[:, None]
    np.fill_diagonal(weights[1], np.clip(LARGEST_TOTAL_WEIGHT - inflow, 0, rng.uniform(0.2, 0.5, size)))
    network = _network(weights, rng.uniform(0.6, 1.6, size), channels, "x")
    return Simulation(network, seed=seed, sensor_noise=sensor_noise)


def thermal(channels: int = 20, *, hidden: int = 0, seed: int = 0, sensor_noise: float = 0.0) -> Simulation:
    """Rooms that exchange heat through walls and lose some outdoors: temperatures in °C, one row a minute.

    Args:
        channels: How many rooms are measured.
        hidden: How many more are not.
        seed: Chooses the network and its samples.
        sensor_noise: The standard deviation of each reading's error, in °C.

    >>> len(thermal(6, hidden=1).truth().hidden)
    1
    """
    rng = _generator(channels, hidden, seed)
    walls = _adjacency(spatial_graph(rng, channels, hidden, loops_per_node=0.4))
    size, count = len(walls), np.maximum(walls.sum(axis=1), 3)
    conductance = 0.85 * walls * _symmetric(rng, size, 0.7, 1.0) / np.maximum.outer(count, count)
    outdoors, capacity = rng.uniform(0.03, 0.08, size), rng.uniform(1.0, 1.4, size)
    step = np.eye(size) - (_laplacian(conductance) + np.diag(outdoors)) / capacity[:, None]
    network = _network(step, (rng.uniform(0.04, 0.07, size) / capacity) ** 2, channels, "room")
    level = rng.normal(21, 0.5, size)
    return Simulation(
        network, seed=seed, sensor_noise=sensor_noise, level=level, conserving=True, rate=1 / 60, unit="degC"
    )


def swing(channels: int = 14, *, hidden: int = 0, seed: int = 0, sensor_noise: float = 0.001) -> Simulation:
    """A power grid as PMUs record it: bus voltage angles in wrapped degrees, 30 frames a second.

    Each bus obeys the linearised swing equation ``M θ'' + D θ' + L θ = p``, with L the lines' Laplacian. About one
    bus in four has a machine; the others are loads, with no inertia and little damping, so they follow their
    neighbours within a frame. Every injection p wanders by itself, with a memory of a second, and the grid runs a
    little off its nominal frequency. Hidden nodes are buses without a PMU.

    Args:
        channels: How many buses are measured.
        hidden: How many more are not.
        seed: Chooses the network and its samples.
        sensor_noise: The standard deviation of each reading's error, in degrees.

    >>> swing(3).schema.names
    ['time', 'bus1', 'bus2', 'bus3']
    """
    rng = _generator(channels, hidden, seed)
    graph = spatial_graph(rng, channels, hidden, loops_per_node=0.3)
    size, frame, speed = len(graph), 1 / FRAMES_PER_SECOND, 2 * math.pi * NOMINAL_HZ
    # Powers and susceptances are per unit.
    lines = _laplacian(_adjacency(graph) * _symmetric(rng, size, 25, 60))
    machines = np.isin(np.arange(size), _machine_buses(rng, graph, channels))
    inertia = machines * 2 * rng.uniform(30, 60, size) / speed
    damping = np.where(machines, inertia * rng.uniform(1, 2, size), rng.uniform(1, 4, size) / speed)
    # Central differences for machines add no damping of their own; loads are too quick for anything but backward ones.
    mass, drag, at_load = inertia / frame**2, damping / frame, ~machines[:, None]
    equations = np.array(
        [
            np.diag(np.where(machines, mass + drag / 2, drag)) + lines * at_load,
            np.diag(np.where(machines, -2 * mass, -drag)) + lines * ~at_load,
            np.diag(np.where(machines, mass - drag / 2, 0)),
        ]
    )
    pivot = equations[0].diagonal()
    weights = -equations / pivot[:, None]
    np.fill_diagonal(weights[0], 0)

    demand = rng.uniform(1, 3, size)
    injection = np.where(machines, demand[~machines].sum() / machines.sum(), -demand)
    wander = math.exp(-frame)
    noise = np.degrees(0.01 * demand / pivot) ** 2 * (1 - wander**2)
    # Adding a constant to the Laplacian pins the mean angle, which the flows leave open.
    level = np.degrees(np.linalg.solve(lines + 1, injection))
    level = level / max(np.ptp(level) / WIDEST_SPREAD_DEGREES, 1) + rng.uniform(-180, 180)
    return Simulation(
        _network(weights, noise, channels, "bus"),
        seed=seed,
        sensor_noise=sensor_noise,
        wander=wander,
        level=level,
        drift=360 * frame * rng.uniform(0.005, 0.015) * rng.choice([-1, 1]),
        conserving=True,
        rate=FRAMES_PER_SECOND,
        unit="deg",
    )


def _machine_buses(rng: np.random.Generator, graph: "nx.Graph[int]", channels: int) -> list[int]:
    """Measured buses on the rim of the grid, no two of them neighbours."""
    chosen: list[int] = []
    for bus in sorted(rng.permutation(channels).tolist(), key=graph.degree):
        if len(chosen) < len(graph) / 4 and graph[bus].keys().isdisjoint(chosen):
            chosen.append(bus)
    return chosen


def _generator(channels: int, hidden: int, seed: int) -> np.random.Generator:
    if channels < 2 or hidden < 0 or channels + hidden > MAX_NODES:
        raise InputError(
            f"Cannot simulate {channels} channels and {hidden} hidden nodes; "
            f"give at least 2 channels, and at most {MAX_NODES:,} nodes in all."
        )
    if seed < 0:
        raise InputError(f"The seed must be 0 or more, not {seed}.")
    return np.random.default_rng(seed)


def _network(weights: RealArray, noise: RealArray, channels: int, prefix: str) -> Network:
    names = [f"{prefix}{node + 1}" for node in range(len(noise))]
    return Network(weights, noise=noise, hidden=range(channels, len(noise)), names=names)


def _adjacency(graph: "nx.Graph[int]") -> RealArray:
    return np.asarray(nx.to_numpy_array(graph, nodelist=range(len(graph))))


def _symmetric(rng: np.random.Generator, size: int, low: float, high: float) -> RealArray:
    upper = np.triu(rng.uniform(low, high, (size, size)), 1)
    return upper + upper.T


def _laplacian(links: RealArray) -> RealArray:
    return np.asarray(np.diag(links.sum(axis=1)) - links)
