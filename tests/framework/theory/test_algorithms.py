import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag

from support.hubs import favourable, with_roles
from topostream import theory
from topostream_plugins.decomposers.admm import Admm

ROLES = st.lists(st.tuples(st.integers(2, 6), st.integers(0, 3), st.sampled_from([0, 2, 3])), min_size=1, max_size=3)


def imaginary_parts(network, frequency=1.2):
    return tuple(part.imag for part in theory.exact_split(network, frequency))


@settings(max_examples=150)
@given(ROLES, st.integers(0, 10**6), st.floats(0.3, 2.8), st.integers(-9, 9))
def test_algorithms_2_and_3_are_exact_on_the_true_split(roles, seed, frequency, exponent):
    network = with_roles(np.random.default_rng(seed), roles)
    assert theory.check_assumptions(network, frequency) == {}
    sparse, low_rank = (part * 10.0**exponent for part in imaginary_parts(network, frequency))
    adjacent = (network.links | network.links.T)[:, network.observed]
    np.testing.assert_array_equal(theory.observed_links(sparse, low_rank), adjacent[network.observed])
    blankets = theory.hidden_blankets(sparse, low_rank)
    assert [blanket.neighbours for blanket in blankets] == [tuple(np.flatnonzero(adjacent[k])) for k in network.hidden]
    assert [len(blanket.strict_spouses) for blanket in blankets] == [spouses for *_, spouses in roles]


def test_a_strict_parent_that_a_child_drives_is_not_taken_for_a_spouse():
    weights = with_roles(np.random.default_rng(0), [(3, 2, 2)]).weights
    weights[1, 3, 0] = 0.3
    (blanket,) = theory.hidden_blankets(*imaginary_parts(theory.Network(weights, hidden=[7])))
    assert blanket == theory.Blanket(neighbours=(0, 1, 2, 3, 4), strict_spouses=(5, 6))


def test_the_sweep_finds_the_plateau_where_the_split_is_true():
    sparse, low_rank = imaginary_parts(favourable())
    swept = theory.sweep(sparse + low_rank)
    first, last = swept.plateau
    assert swept.converged
    assert 0.1 < first < swept.split.t < last < 0.5
    np.testing.assert_allclose(swept.split.sparse, sparse, atol=1e-7)
    assert swept.diff[(swept.t > first) & (swept.t <= last)].max() < 1e-5 < swept.diff[swept.t == first]
    assert not swept.certificate.holds
    assert json.loads(json.dumps(swept.to_dict(), allow_nan=False))["plateau"] == [first, last]


def test_the_sweep_finds_the_plateau_in_noise():
    sparse, low_rank = imaginary_parts(favourable())
    noise = np.random.default_rng(0).normal(scale=1e-3, size=sparse.shape)
    noise -= noise.T
    swept = theory.sweep(sparse + low_rank + noise, tolerance=np.linalg.norm(noise), step=0.02)
    assert swept.plateau
    np.testing.assert_array_equal(np.abs(swept.split.sparse) > 0.02, np.abs(sparse) > 0.02)


def test_a_star_of_observed_links_is_no_plateau_although_it_has_rank_two():
    star = np.zeros((9, 9))
    star[0, 1:6], star[7, 8] = np.linspace(0.3, 0.4, 5), 0.3
    swept = theory.sweep(star - star.T)
    assert swept.plateau is None
    np.testing.assert_allclose(swept.split.sparse, star - star.T, atol=1e-7)


def test_the_certificate_gives_a_range_of_gamma_where_the_split_is_exact():
    size = 160
    sparse, low_rank = np.diag(np.linspace(1, 2, size)), np.ones((size, size))
    certificate = theory.certify(sparse, low_rank)
    incoherence = size**-0.5
    assert (certificate.degree, certificate.incoherence) == (1, pytest.approx(incoherence))
    assert certificate.gamma_range == pytest.approx((2 * incoherence / (1 - 8 * incoherence), 1 - 6 * incoherence))
    for gamma in certificate.gamma_range:
        np.testing.assert_allclose(Admm().split(sparse + low_rank, gamma / (1 + gamma)).sparse, sparse, atol=1e-5)
    assert theory.certify(sparse[:100, :100], low_rank[:100, :100]).gamma_range is None


@settings(max_examples=100)
@given(st.integers(0, 10**6), st.sampled_from(["skew", "symmetric", "hermitian"]), st.floats(0.05, 0.5))
def test_transversality_agrees_with_counting_dimensions(seed, kind, density):
    rng = np.random.default_rng(seed)
    units = [1, 1j] if kind == "hermitian" else [1]

    def mirrored(matrix):
        return matrix + (-1 if kind == "skew" else 1) * matrix.conj().T

    def dimension(matrices):
        return np.linalg.matrix_rank(np.array([np.r_[m.real.ravel(), m.imag.ravel()] for m in matrices]), 1e-9)

    factors = rng.normal(size=(2, 7, len(units))) @ units * (np.arange(7) < rng.integers(4, 8))
    sparse = mirrored((rng.random((7, 7)) < density / 2) * rng.uniform(1, 2, (7, 7)) + np.eye(7, k=6))
    axes = np.eye(7)
    on_support = [mirrored(unit * np.outer(axes[i], axes[j])) for i, j in np.argwhere(sparse) for unit in units]
    tangent = [
        mirrored(unit * np.outer(u, axis)) for u in (factors[0], factors[1].conj()) for axis in axes for unit in units
    ]
    expected = dimension(on_support + tangent) == dimension(on_support) + dimension(tangent)
    assert theory.is_transverse(sparse, mirrored(np.outer(*factors))) == expected


def test_a_favourable_network_is_transverse_and_a_tiny_blanket_is_not():
    assert theory.is_transverse(*imaginary_parts(favourable()))
    pair = block_diag([[0, 1.0], [-1, 0]], np.zeros((3, 3)))
    assert not theory.is_transverse(pair, pair)
