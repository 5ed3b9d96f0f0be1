import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.optimize import linprog
from scipy.spatial.distance import cdist

import napari_mart as nm
from napari_mart.paper import transportation_constraints

ZONES = 12
_rng = np.random.default_rng(0)
COST = 1 + 20 * cdist(*_rng.random((2, ZONES, 2)))
BASE = _rng.uniform(1, 9, COST.shape) * (_rng.random(COST.shape) < 0.8)
TOTALS = _rng.multinomial(10_000, _rng.dirichlet(np.full(ZONES, 5)), size=2)


def cheapest():
    A = transportation_constraints(ZONES, ZONES)
    return linprog(COST.ravel(), A_eq=A, b_eq=TOTALS.ravel()).x.reshape(COST.shape)


def furness(table):
    for _ in range(2000):
        table = table * (TOTALS[0] / table.sum(axis=1))[:, None]
        table = table * (TOTALS[1] / table.sum(axis=0))
    return table


@pytest.mark.parametrize(
    ("options", "seed"),
    [
        ({}, np.ones_like(COST)),
        ({"base": BASE}, BASE),
        ({"cost": COST, "beta": 0.3}, np.exp(-0.3 * COST)),
        ({"cost": COST + 1e4, "beta": 0.3}, np.exp(-0.3 * COST)),
        ({"cost": COST, "beta": 0.3, "base": BASE}, BASE * np.exp(-0.3 * COST)),
        ({"cost": np.where(BASE, COST, np.inf), "beta": 0}, BASE > 0),
        ({"cost": np.where(BASE, COST, 1e99), "beta": 0.3}, (BASE > 0) * np.exp(-0.3 * COST)),
    ],
)
@pytest.mark.parametrize("intrazonal", [True, False])
def test_agreement_with_the_textbook_iteration(options, seed, intrazonal):
    result = nm.distribute_trips(*TOTALS, **options, intrazonal=intrazonal, tol=1e-11)
    assert_allclose(result.x, furness(seed * (1 - np.eye(ZONES) * (not intrazonal))), rtol=1e-7)


def test_a_sparse_base_stays_sparse_and_unchanged():
    base = scipy.sparse.coo_array(BASE)
    options = {"cost": COST, "mean_cost": 9, "intrazonal": False}
    x = nm.distribute_trips(*TOTALS, base=base, **options).x
    assert isinstance(x, scipy.sparse.coo_array)
    assert_allclose(x.toarray(), nm.distribute_trips(*TOTALS, base=BASE, **options).x, atol=0.05)
    assert_allclose(base.toarray(), BASE)


@pytest.mark.parametrize("beta", [1e3, 1e6, 1e10])
def test_a_huge_beta_gives_the_cheapest_table(beta):
    assert not np.exp(-beta * COST).any()
    result = nm.distribute_trips(*TOTALS, cost=COST, beta=beta)
    assert result.converged
    assert_allclose(result.x, cheapest(), atol=0.05)


@pytest.mark.parametrize("unit", [1, 1e-30, 1e30])
@pytest.mark.parametrize("beta", [0.02, 3])
def test_calibration_finds_beta_again(beta, unit):
    table = nm.distribute_trips(*TOTALS, cost=COST, beta=beta, tol=1e-12).x
    mean = np.average(COST, weights=table)
    result = nm.distribute_trips(*TOTALS, cost=COST * unit, mean_cost=mean * unit, tol=1e-9)
    assert result.settings["beta"] * unit == pytest.approx(beta, rel=1e-5)
    assert result.settings["mean_cost"] / unit == pytest.approx(mean, rel=1e-8)


def test_a_charge_on_every_trip_leaves_beta_as_it_is():
    cost = 1e6 + np.array([[1, 3], [3, 1]])
    result = nm.distribute_trips([60, 40], [50, 50], cost=cost, mean_cost=1e6 + 1.6)
    assert_allclose(result.x, [[40, 20], [10, 30]], rtol=1e-4)
    assert result.settings["beta"] == pytest.approx(np.log(6) / 4, rel=1e-4)


def test_no_trips_on_an_empty_base():
    base = scipy.sparse.csr_array(COST.shape)
    assert nm.distribute_trips(*0 * TOTALS, base=base, cost=COST, beta=1).x.nnz == 0


def test_the_lowest_mean_cost_is_reached_and_a_lower_one_is_refused():
    lowest = np.average(COST, weights=cheapest())
    table = nm.distribute_trips(*TOTALS, cost=COST, mean_cost=lowest).x
    assert np.average(COST, weights=table) == pytest.approx(lowest, rel=2e-6)
    for mean, word in ((0.999 * lowest, "low"), (100, "high")):
        with pytest.raises(nm.InfeasibleError, match=f"as {word} as") as caught:
            nm.distribute_trips(*TOTALS, cost=COST, mean_cost=mean)
        assert caught.value.rows == [2 * ZONES]


def test_a_mean_cost_above_that_of_chance_warns():
    chance = np.average(COST, weights=np.outer(*TOTALS))
    with pytest.warns(nm.DataWarning, match="cost attracts"):
        assert nm.distribute_trips(*TOTALS, cost=COST, mean_cost=1.05 * chance).settings["beta"] < 0


def test_a_calibration_that_is_cut_short_has_not_converged():
    with pytest.warns(nm.ConvergenceWarning):
        assert not nm.distribute_trips(*TOTALS, cost=COST, mean_cost=7, max_iter=2).converged


def test_a_zone_that_can_only_reach_itself():
    with pytest.raises(nm.InfeasibleError, match=r"origin 0 must hold 8 .* destinations 1, 2"):
        nm.distribute_trips([8, 1, 1], [8, 1, 1], intrazonal=False)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cost": COST}, "either beta or mean_cost"),
        ({"beta": 1}, "either beta or mean_cost"),
        ({"cost": COST, "beta": 1, "mean_cost": 9}, "either beta or mean_cost"),
        ({"cost": COST[1:], "beta": 1}, "12 origins"),
        ({"cost": COST * np.nan, "beta": 1}, "NaN"),
        ({"cost": scipy.sparse.csr_array(COST), "beta": 1}, "dense"),
        ({"cost": COST, "beta": np.inf}, "finite"),
        ({"base": -BASE}, "negative"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(nm.InputError, match=message):
        nm.distribute_trips(*TOTALS, **options)
