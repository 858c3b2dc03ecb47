import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from support.hubs import favourable
from topostream import InputError, theory
from topostream_plugins.decomposers.admm import Admm
from topostream_plugins.decomposers.convex import Convex

KINDS = ["skew", "symmetric", "hermitian"]
both = pytest.mark.parametrize("decomposer", [Admm(), Convex()], ids=lambda decomposer: decomposer.name)


def of_kind(matrix, kind):
    return {"skew": (matrix - matrix.T).real, "symmetric": (matrix + matrix.T).real}.get(kind, matrix + matrix.conj().T)


def random_matrix(kind, size=8, seed=0):
    return of_kind(np.random.default_rng(seed).normal(size=(size, size, 2)) @ [1, 1j], kind)


@pytest.mark.parametrize("noise", [0, 0.2])
@pytest.mark.parametrize("size", [7, 8])
@pytest.mark.parametrize("kind", KINDS)
def test_the_two_agree_and_meet_the_constraint(kind, size, noise):
    matrix = random_matrix(kind, size)
    tolerance = noise * np.linalg.norm(matrix)
    fast, slow = (decomposer.split(matrix, 0.3, tolerance=tolerance) for decomposer in (Admm(), Convex()))
    np.testing.assert_allclose(fast.sparse, slow.sparse, atol=1e-5)
    np.testing.assert_allclose(fast.low_rank, slow.low_rank, atol=1e-5)
    for split in fast, slow:
        assert split.converged
        assert np.linalg.norm(split.sparse + split.low_rank - matrix) == pytest.approx(tolerance, abs=1e-6)
        for part in split.sparse, split.low_rank:
            assert np.abs(part).max() > 0.1
            np.testing.assert_allclose(of_kind(part, kind) / 2, part, atol=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_recovers_a_planted_split(kind):
    rng = np.random.default_rng(1)
    left, right = np.exp(2j * np.pi * rng.random((2, 60)))
    low_rank = of_kind(np.outer(left, right) / 10, kind)
    sparse = of_kind(np.diag(np.exp(2j * np.pi * rng.random(30)), k=30), kind)
    split = Admm().split(sparse + low_rank, 0.25)
    np.testing.assert_allclose(split.sparse, sparse, atol=1e-7)
    np.testing.assert_allclose(split.low_rank, low_rank, atol=1e-7)


def test_rounding_in_the_matrix_does_not_stall_it():
    sparse, low_rank = (part.imag for part in theory.exact_split(favourable()))
    split = Admm().split((sparse + low_rank).astype(np.float32), 0.32)
    assert split.converged
    assert split.iterations < 1000
    np.testing.assert_allclose(split.sparse, sparse, atol=1e-6)


@given(st.sampled_from(KINDS), st.permutations(range(8)), st.integers(-200, 200), st.sampled_from([0, 2.0]))
def test_follows_a_permutation_and_a_scale(kind, order, exponent, tolerance):
    matrix, moved, scale = random_matrix(kind), np.ix_(order, order), 10.0**exponent
    plain = Admm().split(matrix, 0.3, tolerance=tolerance)
    changed = Admm().split(matrix[moved] * scale, 0.3, tolerance=tolerance * scale)
    np.testing.assert_allclose(changed.low_rank / scale, plain.low_rank[moved], atol=1e-5)


@both
def test_a_warm_start_saves_iterations(decomposer):
    matrix = random_matrix("skew")
    cold = decomposer.split(matrix, 0.3)
    warm = decomposer.split(matrix, 0.3, start=cold)
    assert warm.iterations < cold.iterations / 4
    np.testing.assert_allclose(warm.sparse, cold.sparse, atol=1e-6)


@both
@pytest.mark.parametrize(("kind", "size"), [("skew", 8), ("symmetric", 8), ("hermitian", 8), ("skew", 5)])
def test_an_unrelated_start_changes_no_answer(decomposer, kind, size):
    matrix = random_matrix("skew")
    expected = Admm().split(matrix, 0.3).sparse
    start = Admm().split(random_matrix(kind, size, seed=1), 0.45)
    np.testing.assert_allclose(decomposer.split(matrix, 0.3, start=start).sparse, expected, atol=1e-5)


@pytest.mark.parametrize("plugin", [Admm, Convex])
def test_says_when_it_ran_out_of_iterations(plugin):
    split = plugin(max_iterations=5).split(random_matrix("symmetric"), 0.3)
    assert (split.converged, split.iterations) == (False, 5)


@both
@pytest.mark.parametrize(("t", "share_in_sparse"), [(0, 1), (0.01, 1), (0.6, 0), (1, 0)])
def test_the_ends_put_everything_in_one_part(decomposer, t, share_in_sparse):
    matrix = random_matrix("skew")
    split = decomposer.split(matrix, t)
    np.testing.assert_allclose(split.sparse, share_in_sparse * matrix, atol=1e-6)
    np.testing.assert_allclose(split.low_rank, (1 - share_in_sparse) * matrix, atol=1e-6)


@both
@pytest.mark.parametrize(("matrix", "tolerance"), [(np.zeros((3, 3)), 0), (np.eye(3), 2)])
def test_nothing_above_the_noise_gives_zeros(decomposer, matrix, tolerance):
    split = decomposer.split(matrix, 0.3, tolerance=tolerance)
    assert split.converged
    assert not np.any([split.sparse, split.low_rank])


@pytest.mark.parametrize(
    ("matrix", "t", "tolerance", "message"),
    [
        (np.ones((2, 3)), 0.3, 0, "square"),
        (np.triu(np.ones((3, 3))), 0.3, 0, "skew-symmetric, symmetric or Hermitian"),
        (np.full((2, 2), np.nan), 0.3, 0, "NaN"),
        (np.eye(2), 1.5, 0, "from 0 to 1"),
        (np.eye(2), 0.3, -1, "tolerance"),
    ],
)
def test_refuses_what_it_cannot_split(matrix, t, tolerance, message):
    with pytest.raises(InputError, match=message):
        Admm().split(matrix, t, tolerance=tolerance)
