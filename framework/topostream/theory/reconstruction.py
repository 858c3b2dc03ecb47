"""The paper's whole route, from a spectrum to a graph."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from topostream.core.arrays import ComplexArray, Mask, Matrix
from topostream.core.errors import InputError
from topostream.core.spectrum import Spectrum
from topostream.core.topology import Topology
from topostream.plugin_api.problems import Problem
from topostream.theory.factors import MIN_MEMBERS, fit_factors
from topostream.theory.findings import Findings, Hidden
from topostream.theory.pooling import Pool
from topostream.theory.spectra import PAPER_FREQUENCY
from topostream.theory.trade_off import Sweep, sweep
from topostream.theory.wiring import hidden_blankets, observed_links

Part = Literal["imaginary", "complex"]

STEP_IN_NOISE = 0.02
PROPOSING_T = (0.2, 0.3, 0.4)
"""The larger t is, the smaller the blankets that L holds, and the more of everything else."""


def reconstruct(problem: Problem, part: Part = "imaginary") -> Topology:
    """The topology from the inverse PSD's imaginary part, or the moral graph from the complex whole.

    An exact spectrum goes through Algorithms 1 to 3 at one frequency. For an estimate, or where there is no plateau,
    the split only proposes blankets, which are then refitted. The result's ``warm_start`` is the `Sweep`.

    Args:
        problem: What a resolver is given.
        part: Which part of the inverse PSD is split.

    >>> from topostream import Resolver, learn, simulate
    >>> class Paper(Resolver):
    ...     def resolve(self, problem):
    ...         return reconstruct(problem)
    >>> learn(simulate.autoregressive(4).table(5000), resolver=Paper()).status
    'ok'
    """
    if part not in {"imaginary", "complex"}:
        raise InputError(f"The part must be 'imaginary' or 'complex', not {part!r}.")
    solve = _solve_exact if math.isinf(problem.spectrum.samples) else _solve_estimate
    swept, findings = solve(problem, part)
    topology = findings.topology(problem.spectrum.channels, moral=part == "complex")
    warnings = list(topology.warnings)
    # Away from a plateau that was found, a failure to converge changes nothing.
    if not (swept.split.converged if swept.plateau else swept.converged):
        warnings.append("The decomposer did not converge at every t; allow it more iterations.")
    method = {**topology.method, "sweep": swept.to_dict()}
    return replace(topology, warnings=tuple(warnings), method=method, warm_start=swept)


def _solve_exact(problem: Problem, part: Part) -> tuple[Sweep, Findings]:
    problem = replace(problem, spectrum=_at_one_frequency(problem))
    matrix = -problem.spectrum.partial_coherency[0]
    swept = sweep(matrix.imag if part == "imaginary" else matrix, problem.decomposer)
    sparse, low_rank, cap = swept.split.sparse, swept.split.low_rank, problem.prior.max_hidden
    blankets = hidden_blankets(sparse, low_rank)
    if swept.plateau and (cap is None or len(blankets) <= cap):
        # An entry of L is the product of two members' ties to the hidden node.
        ties = np.sqrt(np.abs(low_rank - np.diag(low_rank.diagonal())).max(axis=1))
        hidden = [Hidden(blanket, ties[list(blanket.members)]) for blanket in blankets]
        reasons = [*_describe(swept), "Links were read from the sparse part, and hidden nodes from the low-rank part."]
        return swept, Findings(observed_links(sparse, low_rank), np.abs(sparse), None, hidden, reasons)
    findings = _refit(problem, Pool.of(problem), part, matrix, 0.0)
    hidden = [Hidden(node.blanket, node.strengths) for node in findings.hidden]
    warning = (
        "The sweep over t has no middle plateau: either nothing is hidden, or the blankets are too small for an exact "
        "split. The graph is a best fit, without the paper's guarantee."
    )
    warnings = findings.warnings if swept.plateau else (warning, *findings.warnings)
    reasons = [*_describe(swept), *findings.reasons]
    return swept, replace(findings, p_values=None, hidden=hidden, reasons=reasons, warnings=warnings)


def _solve_estimate(problem: Problem, part: Part) -> tuple[Sweep, Findings]:
    pool = Pool.of(problem)
    # A hidden node shows far more clearly in the real part, so an estimate is split whole for either graph.
    matrix = -pool.spectrum.partial_coherency.mean(axis=0)
    count = len(pool.spectrum.frequencies)
    tolerance = len(matrix) * pool.noise * math.sqrt(2 / count)
    swept = sweep(matrix, problem.decomposer, step=STEP_IN_NOISE, tolerance=tolerance)
    findings = _refit(problem, pool, part, matrix, tolerance)
    low, high = (frequency / (2 * math.pi) for frequency in problem.band)
    pooling = (
        f"The partial coherency was pooled over {count} frequencies from {low:.2g} to {high:.2g} cycles a sample. Its "
        f"standard error is {pool.noise / math.sqrt(count):.2g}, and each link passed a test at alpha {pool.alpha:g}."
    )
    return swept, replace(findings, reasons=[pooling, _describe(swept)[0], *findings.reasons])


def _refit(problem: Problem, pool: Pool, part: Part, matrix: Matrix, tolerance: float) -> Findings:
    proposals = (problem.decomposer.split(matrix, t, tolerance=tolerance).low_rank for t in PROPOSING_T)
    factors = fit_factors(pool, proposals)
    kept, coherency, hidden = factors[: problem.prior.max_hidden], pool.spectrum.partial_coherency, []
    for factor in kept:
        hidden.append(Hidden(factor.blanket(coherency, pool), factor.strengths, factor.p_values, factor.support))
        coherency = factor.removed_from(coherency)
    tests = pool.imaginary() if part == "imaginary" else pool
    links = np.triu(tests.excess(coherency) > 0, 1)
    warnings = _warn_of_blindness(pool, coherency, links)
    if len(kept) < len(factors):
        warnings += (f"The data show {len(factors)} hidden nodes; past the cap, their neighbours appear linked.",)
    reason = (
        f"The low-rank parts proposed blankets, and those of {MIN_MEMBERS} channels or more were refitted: "
        f"{len(factors)} explained their pairs better than direct links would."
    )
    return Findings(links, tests.size(coherency), tests.p_values(coherency), hidden, [reason], warnings)


def _warn_of_blindness(pool: Pool, coherency: ComplexArray, links: Mask) -> tuple[str, ...]:
    """A shared child makes the real partial coherency negative, so a positive one hints at a link that was missed."""
    missed = int((np.triu(pool.excess(coherency) > 0, 1) & ~links & (coherency.real.mean(axis=0) > 0)).sum())
    if missed <= links.sum() / 2 + 1:
        return ()
    return (
        f"{missed} more pairs are tied in the real part alone. The imaginary part is blind to symmetric coupling, as "
        "in a power grid; try the default resolver.",
    )


def _describe(swept: Sweep) -> list[str]:
    if not swept.plateau:
        return ["The sweep over t has no middle plateau."]
    certificate, gammas = swept.certificate, swept.certificate.gamma_range
    verdict = (
        f"below 1/12, so the split is exact for γ from {gammas[0]:.3g} to {gammas[1]:.3g}"
        if gammas
        else "not below 1/12; that condition is sufficient for an exact split, but not necessary"
    )
    return [
        f"The sweep over t has a middle plateau from {swept.plateau[0]:g} to {swept.plateau[1]:g}.",
        f"At t = {swept.split.t:g}, deg·inc is {certificate.product:.3g}, {verdict}.",
    ]


def _at_one_frequency(problem: Problem) -> Spectrum:
    spectrum, (low, high) = problem.spectrum, problem.band
    frequencies = spectrum.frequencies
    usable = np.flatnonzero((low <= frequencies) & (frequencies <= high) & (frequencies > 0) & (frequencies < np.pi))
    if not len(usable):
        raise InputError("The spectrum has no frequency in the band, apart from 0 and π; widen the band.")
    nearest = usable[[np.abs(frequencies[usable] - PAPER_FREQUENCY).argmin()]]
    return Spectrum(spectrum.channels, frequencies[nearest], spectrum.psd[nearest], samples=math.inf, averages=math.inf)
