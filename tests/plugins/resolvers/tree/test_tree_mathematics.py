"""The sums against direct computation, and the models' derivatives against finite differences."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime, least_squares

from support.feeders import street
from topostream_plugins.resolvers.tree.clades import from_spanning_tree, moves
from topostream_plugins.resolvers.tree.drop_model import DropModel
from topostream_plugins.resolvers.tree.fitting import appraise, fit_tree, new_clades
from topostream_plugins.resolvers.tree.meters import Load
from topostream_plugins.resolvers.tree.resistance_model import ResistanceModel
from topostream_plugins.resolvers.tree.resistances import resistances_from
from topostream_plugins.resolvers.tree.sums import MeterSums
from topostream_plugins.resolvers.tree.voltages import voltages_from

METERS = [f"meter{number}" for number in range(1, 9)]


def empty(**options):
    loads = [Load(k, (f"{meter}.power",), (1.0,), "power", False, True) for k, meter in enumerate(METERS)]
    return MeterSums([f"{meter}.voltage" for meter in METERS], loads, **options)


def rows(missing=0.0):
    values = np.column_stack([street()[0][name] for name in empty().columns])
    return np.where(np.random.default_rng(0).random(values.shape) < missing, np.nan, values)


def test_each_pair_is_summed_over_the_rows_that_both_have():
    (sums := empty(relative=False)).update(values := rows(missing=0.1))
    steps = np.diff(values[:, :8], axis=0)
    assert voltages_from(sums.totals).variogram == pytest.approx(
        np.nanmean((steps[:, :, None] - steps[:, None]) ** 2, axis=0)
    )


def test_sums_do_not_depend_on_how_the_rows_are_cut_and_do_not_grow():
    whole, running, merged, values = empty(), empty(), empty(), rows(missing=0.05)
    whole.update(values)
    sizes = set()
    for part in np.split(values, [1, 3, 700]):
        running.update(part)
        sizes.add(sum(total.size for total in running.state()["totals"].values()) + running.state()["recent"].size)
        merged.merge(running.detach())
        running, state = empty(), running.state()
        running.restore(state)
    assert len(sizes) == 1
    for name, total in whole.totals.items():
        assert merged.totals[name] == pytest.approx(total, rel=1e-6, abs=1e-12), name


def test_no_step_crosses_a_gap():
    sums = empty()
    sums.update(rows()[:100])
    sums.interrupt()
    sums.update(rows()[100:200])
    assert sums.rows == 198


def models():
    (sums := empty()).update(rows())
    voltages = voltages_from(sums.totals)
    clades = from_spanning_tree(voltages.variogram, 0)
    power = resistances_from(sums, voltages, 1 / 900, np.ones(8))
    return clades, {"drops": DropModel(voltages), "resistances": ResistanceModel(power, voltages)}


@pytest.mark.parametrize("kind", ["drops", "resistances"])
def test_derivatives_agree_with_finite_differences(kind):
    clades, model = (made := models())[0], made[1][kind]
    start = model.start(clades)
    numeric = -approx_fprime(start, lambda values: model.at(clades, values).residual, 1e-7)
    local, tolerance = model.at(clades, start), 1e-4 * np.abs(numeric).max()
    assert local.jacobian() == pytest.approx(numeric, abs=tolerance)
    assert local.by_new_edges(clades) == pytest.approx(numeric[:, : len(clades)], abs=tolerance)


def test_the_fit_and_the_gain_of_a_new_junction_agree_with_scipy():
    model, star = models()[1]["resistances"], np.eye(8, dtype=bool)
    weights = np.full(len(model.sampling), 0.1)

    def least_cost(clades):
        mean, spread = model.prior(clades)
        return (
            2 * least_squares(lambda x: np.r_[weights * model.at(clades, x).residual, (x - mean) / spread], mean).cost
        )

    fit = fit_tree(model, star, model.start(star), weights)
    gains = appraise(model, fit, weights, options := moves(star)).gains
    assert fit.cost == pytest.approx(least_cost(star), rel=0.01)
    best = np.vstack([star, new_clades(star, options)[gains.argmax()]])
    assert gains.max() == pytest.approx(fit.cost - least_cost(best), rel=0.1)
