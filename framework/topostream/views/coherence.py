"""The evidence for one link across frequency, as plots and the dashboard show it."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from topostream.core.arrays import RealArray
from topostream.core.errors import InputError, unknown_name
from topostream.core.spectrum import Spectrum
from topostream.core.topology import Topology
from topostream.views.phrases import NodeNames

CHANCE = 0.01


@dataclass(frozen=True, eq=False)
class Coherence:
    """What two nodes share at each frequency once every other channel is accounted for."""

    frequencies: RealArray
    unit: str
    magnitude: RealArray
    """Of the partial coherency, from 0 to 1."""
    in_phase: RealArray | None
    """Its real part. None for a hidden node, which has no phase."""
    floor: float
    """The magnitude that chance exceeds at about one frequency in a hundred."""
    through: tuple[str, ...]
    """The channels that stand in for a hidden end."""

    def to_dict(self) -> dict[str, Any]:
        return {key: value.tolist() if isinstance(value, np.ndarray) else value for key, value in vars(self).items()}


def coherence(topology: Topology, source: str, target: str) -> Coherence:
    """The partial coherency of two nodes, given by id or label.

    A hidden node is not measured, so its neighbours stand in: the magnitude is the root mean square over them.
    """
    spectrum, names = spectrum_of(topology), NodeNames(topology.nodes)
    source, target = names.id_of(source), names.id_of(target)
    if source == target:
        raise InputError(f"Evidence is for a pair of nodes; name another besides {source!r}.")
    index = {name: k for k, name in enumerate(spectrum.channels)}
    near, far = _measured(topology, source, index), _measured(topology, target, index)
    pairs = [(index[a], index[b]) for a in near for b in far if a != b]
    if not pairs:
        raise InputError(f"No pair of measured channels speaks for {source!r} and {target!r}.")
    rows, columns = zip(*pairs, strict=True)
    values = spectrum.partial_coherency[:, rows, columns]
    through = tuple(name for name in dict.fromkeys(near + far) if name not in (source, target))
    magnitude = np.sqrt(np.mean(np.abs(values) ** 2, axis=1))
    in_phase = None if through else values[:, 0].real
    return Coherence(*frequency_axis(topology), magnitude, in_phase, _floor(spectrum, len(pairs)), through)


def spectrum_of(topology: Topology) -> Spectrum:
    """The result's spectrum, or an error that says why it may have none."""
    if topology.spectrum is None:
        raise InputError(
            "This topology has no spectrum: it is still collecting, was stored, or rests on currents or meter readings "
            "and needed none. Learn it from samples, with --columns that choose one channel a site."
        )
    return topology.spectrum


def frequency_axis(topology: Topology) -> tuple[RealArray, str]:
    """The spectrum's frequencies and their unit, which suits the rate: a river gauge is not read in Hz."""
    cycles = spectrum_of(topology).frequencies / (2 * np.pi)
    if not (rate := topology.quality.get("rate")):
        return cycles, "cycles a sample"
    seconds, unit = (1, "Hz") if rate > 0.09 else (3600, "cycles an hour") if rate > 1e-3 else (86400, "cycles a day")
    return cycles * rate * seconds, unit


def _measured(topology: Topology, node: str, index: dict[str, int]) -> list[str]:
    if node in topology.hidden:
        return sorted(topology.neighbours(node) & index.keys(), key=index.__getitem__)
    if node in index:
        return [node]
    if node in (names := [other.id for other in topology.nodes]):
        raise InputError(f"The channel {node!r} was left out of the spectrum; see the warnings.")
    raise unknown_name("node", node, names)


def _floor(spectrum: Spectrum, pairs: int) -> float:
    """The level of chance. An unlinked pair's squared magnitude is Beta(1, the averages that the others leave)."""
    from scipy.special import betaincinv

    if math.isinf(spectrum.samples):
        return 0.0
    averages = max(spectrum.averages * spectrum.free_samples / spectrum.samples, 1)
    return math.sqrt(betaincinv(pairs, pairs * averages, 1 - CHANCE))
