"""Finds the unmetered buses behind a fitted grid's triangles.

Seen from its neighbours, an unmetered bus with lines of weight y_i is a mesh of links ``y_i y_j / Σ y``: the star-delta
transform. The flows are the same, but three things tell a star from a real triangle. The mesh's links are several times
weaker than the star's lines, so only one of the two is like the other lines nearby. A load at the star reaches all its
neighbours at once. And a star of more than three lines gives more links than it has weights.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from topostream import Mask, RealArray
from topostream_plugins.resolvers.voltage.confidence import SHOWN_FROM
from topostream_plugins.resolvers.voltage.model import link_shares

JUNCTIONS_PER_BUS = 0.3
"""Buses of three lines or more, as in the published test grids."""
TRIANGLES_PER_BUS = {0.03: 0.35, 0.1: 0.4, 0.3: 0.25}
"""Real triangles, which those grids have from 0.01 to 0.4 of, and how likely each rate is before the data are seen."""
UNMETERED_SHARES = {0.002: 0.35, 0.05: 0.25, 0.15: 0.25, 0.3: 0.15}
"""The same for the share of the buses that have no sensor."""
FAINT_LINKS_PER_BUS = 0.025
"""For each unit of log weight, about how many faint links are real. Their odds then tell how many are errors."""
LOCAL_VARIANCE = 0.5
"""The part of the variance of lines' log weights that the lines of one area have in common."""
MAX_OWN_VARIANCE = 0.5
"""Of one line's log weight. What is left of a wider variance is the voltage level, which a mesh's lines share."""
MIN_SPREAD = 0.6
"""Of lines' log weights. The test grids have from 0.7 to 2."""
ROUGH_VARIANCE = 1.0
"""Lines that differ by more than this are fitted too roughly for a match of their weights to count in full."""
TAILS = 8
"""The degrees of freedom of Student's law for those log weights. A few lines are far from the rest, or fitted so."""
POSSIBLE = 0.25
"""The chance from which a link may be a side of a triangle."""
ODDS_BY_SHARED_NOISE = {0.7: 0.65, 1.5: 4.0, 4.0: 10.0}
"""By the median score of a triangle's sides. About half of all buses have no load, and leave no such trace."""
IF_SECONDED = 10.0
"""The factor on the odds where a second opinion has the same bus. It misses too many for its silence to count."""
MESH_TOLERANCE = 1.7
"""The factor within which a link must weigh what the star would give it."""
IF_MATCHING, IF_NOT_MATCHING = 10.0, 0.3
"""The factors on the odds for each further link that does so, and that does not. Real meshes match at times too."""
FAINT, MISSED = 0.03, 0.2
"""Shares of a link's weaker end: below the first it means nothing, and above the second the fit would have found it."""
IF_ADJACENT = 0.5
"""The factor for each other bus that makes a triangle with one of its sides. Real triangles come in clusters."""

_SHARES, _TRIANGLES = np.meshgrid(list(UNMETERED_SHARES), list(TRIANGLES_PER_BUS))
_PRIOR = np.outer(list(TRIANGLES_PER_BUS.values()), list(UNMETERED_SHARES.values()))


@dataclass(frozen=True, eq=False)
class Star:
    """A possible unmetered bus. The three densities are of its triangle's weights, under each explanation."""

    lines: dict[int, float]
    """The weight of its line to each metered bus."""
    as_star: float
    as_triangle: float
    as_error: float
    """Two lines and an error of the fit."""
    chance: float = 0.0

    def rates(self) -> tuple[RealArray, RealArray]:
        """How often stars give such a mesh, and how often all else does, in each kind of grid."""
        return JUNCTIONS_PER_BUS * _SHARES * self.as_star, _TRIANGLES * self.as_triangle + self.as_error

    def chance_given(self, grids: RealArray) -> float:
        """That the bus is there, given the chance of each kind of grid."""
        stars, others = self.rates()
        return float((grids * stars / (stars + others)).sum())

    def mesh(self, n_buses: int) -> RealArray:
        """The weights of the links that stand for it."""
        lines = np.zeros(n_buses)
        lines[list(self.lines)] = list(self.lines.values())
        return np.asarray(np.outer(lines, lines) / lines.sum() * (1 - np.eye(n_buses)))


@dataclass(frozen=True, eq=False)
class Mesh:
    """The links between the metered buses, as symmetric matrices."""

    weights: RealArray
    chances: RealArray
    shared_noise: RealArray
    """In standard errors."""
    generators: Mask
    seconded: Sequence[frozenset[int]] = ()
    """The neighbours of each hidden node of the second opinion."""

    def stars(self) -> list[Star]:
        """A star for each triangle that no likelier star has taken a side of, with its chance."""
        candidates = sorted(map(self._star, self._triangles()), key=lambda star: -np.divide(*star.rates()).mean())
        stars, taken = [], np.zeros(self.weights.shape, bool)
        for star in candidates:
            if not (taken & (sides := star.mesh(len(taken)) > 0)).any():
                stars.append(star)
                taken |= sides
        grids = self._grid_chances(stars)
        return [replace(star, chance=star.chance_given(grids)) for star in stars]

    def _grid_chances(self, stars: Sequence[Star]) -> RealArray:
        """The chance of each kind of grid. One plain unmetered bus makes others likelier, as real triangles do."""
        logs = np.log(_PRIOR) - len(self.weights) * (JUNCTIONS_PER_BUS * _SHARES + _TRIANGLES)
        for star in stars:
            logs += np.log(np.add(*star.rates()))
        chances = np.exp(logs - logs.max())
        return np.asarray(chances / chances.sum())

    def _triangles(self) -> Iterator[list[int]]:
        possible = self.chances > POSSIBLE
        for first, second in np.argwhere(np.triu(possible)).tolist():
            thirds = np.flatnonzero(possible[first] & possible[second]).tolist()
            yield from ([first, second, third] for third in thirds if third > second)

    def _star(self, corners: list[int]) -> Star:
        opposite = np.roll(corners, 1), np.roll(corners, 2)
        sides = self.weights[opposite]
        lines = (sides * np.roll(sides, 1)).sum() / sides
        score = np.median(self.shared_noise[opposite])
        noise = np.interp(score, list(ODDS_BY_SHARED_NOISE), list(ODDS_BY_SHARED_NOISE.values()))
        evidence = float(noise) * self._generator_odds(corners)
        if any(ends.issuperset(corners) for ends in self.seconded):
            evidence *= IF_SECONDED
        errors = FAINT_LINKS_PER_BUS * (1 / self.chances[opposite] - 1)
        star = Star(
            dict(zip(corners, lines.tolist(), strict=True)),
            as_star=evidence * self._density(lines, corners),
            as_triangle=self._density(sides, corners),
            as_error=sum(error * self._density(np.delete(sides, k), corners) for k, error in enumerate(errors)),
        )
        while grown := max(self._grown(star), key=lambda star: star.as_star, default=None):
            star = grown
        ends = list(star.lines)
        adjacent = np.delete((self.chances[:, ends] > POSSIBLE).sum(axis=1) >= 2, ends).sum()
        return replace(star, as_star=star.as_star * IF_ADJACENT**adjacent)

    def _grown(self, star: Star) -> Iterator[Star]:
        """The star with a further line, to each bus whose links to the others are those that this would give."""
        ends, lines = list(star.lines), np.array(list(star.lines.values()))
        # A link is the product of its ends' factors, which a further line leaves as they are.
        factors = lines / np.sqrt(lines.sum())
        visible, trusted = self._shares[:, ends] > FAINT, min(ROUGH_VARIANCE / self._line_law[1], 1) ** 2
        for bus in set(np.flatnonzero(visible.sum(axis=1) >= 2).tolist()).difference(ends):
            links = self.weights[bus, ends]
            factor = np.sort((links / factors)[visible[bus]])[(visible[bus].sum() - 1) // 2]
            ratios = links / (factor * factors)
            matching = visible[bus] & (ratios < MESH_TOLERANCE) & (ratios > 1 / MESH_TOLERANCE)
            expected = factor * factors / np.minimum(self._degrees[bus], self._degrees[ends])
            lacking = (ratios < 1 / MESH_TOLERANCE) & (expected > MISSED) & ~self.generators[ends]
            heavy = visible[bus] & (ratios > MESH_TOLERANCE)
            odds = IF_MATCHING ** (matching.sum() - 1) * IF_NOT_MATCHING ** (lacking | heavy).sum()
            if odds > 1 and self.chances[bus, ends][matching].max() > SHOWN_FROM:
                grown = np.append(factors, factor)
                weights = dict(zip([*ends, bus], (grown * grown.sum()).tolist(), strict=True))
                yield replace(star, lines=weights, as_star=star.as_star * odds**trusted)

    def _density(self, weights: RealArray, corners: list[int]) -> float:
        """The density of lines of these log weights, given the other lines at ``corners``."""
        typical, variance = self._line_law
        outward = self._clear[corners] & ~np.isin(np.arange(len(self.weights)), corners)
        nearby = np.log(self.weights[corners][outward]) - typical
        apart, local = (1 - LOCAL_VARIANCE) * variance, LOCAL_VARIANCE * variance
        unknown = 1 / (1 / local + len(nearby) / apart)
        strays = np.log(weights) - typical - unknown * nearby.sum() / apart
        own = min(apart, MAX_OWN_VARIANCE)
        covariance = own * np.eye(len(strays)) + unknown + apart - own
        k, distance = len(strays), strays @ np.linalg.solve(covariance, strays)
        peak = math.gamma((TAILS + k) / 2) / math.gamma(TAILS / 2) / np.linalg.det(TAILS * np.pi * covariance) ** 0.5
        return float(peak * (1 + distance / TAILS) ** (-(TAILS + k) / 2))

    def _generator_odds(self, corners: list[int]) -> float:
        """A star leaves a generator on one line where a triangle gives it two. The other generators show the custom."""
        n_lines, inside = self._clear[:, ~self.generators].sum(axis=1), np.isin(np.arange(len(self.weights)), corners)
        others = n_lines[self.generators & ~inside]
        hanging = self.generators & inside & ~self._clear[:, ~inside & ~self.generators].any(axis=1)
        return float(((1 + (others <= 1).sum()) / (1 + (others == 2).sum())) ** hanging.sum())

    @cached_property
    def _line_law(self) -> tuple[float, float]:
        """The mean and variance of the lines' log weights."""
        logs = np.log(self.weights[self._clear])
        low, middle, high = np.quantile(logs, (0.16, 0.5, 0.84))
        return float(middle), max(float(high - low) / 2, MIN_SPREAD) ** 2

    @cached_property
    def _clear(self) -> Mask:
        return self.chances >= SHOWN_FROM

    @cached_property
    def _degrees(self) -> RealArray:
        return np.asarray(self.weights.sum(axis=1))

    @cached_property
    def _shares(self) -> RealArray:
        return link_shares(self.weights)
