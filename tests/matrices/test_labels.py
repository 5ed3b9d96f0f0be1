"""Labelled tables give the same answer in any order, and keep their labels."""

import itertools

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import napari_mart as nm

pd, xr = pytest.importorskip("pandas"), pytest.importorskip("xarray")

M = pd.DataFrame([[1, 2, 3], [4, 5, 6], [7, 8, 1]], list("abc"), list("xyz"))
ROWS, COLUMNS = pd.Series([10, 20, 30], M.index), pd.Series([5, 15, 40], M.columns)
PLAIN = M.to_numpy(), ROWS.to_numpy(), COLUMNS.to_numpy()


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
@pytest.mark.parametrize("kind", [lambda table: table, xr.DataArray], ids=["pandas", "xarray"])
def test_sums_in_any_order(order, kind):
    given = [kind(one) for one in (M, ROWS.take(order), COLUMNS.take(order[::-1]))]
    result = nm.scale_matrix(*given)
    assert_array_equal(result.x, nm.scale_matrix(*PLAIN).x)
    assert type(result.table) is type(given[0])
    assert float(result.table.loc["b", "z"]) == result.x[1, 2]
    assert nm.scale_matrix(*PLAIN).table is None


def test_labels_that_match_in_part_or_not_at_all():
    with pytest.raises(
        nm.InputError, match=r"Only in the table's rows: 'c'\. Only in row_sums: 'd'"
    ):
        nm.scale_matrix(M, ROWS.rename({"c": "d"}), COLUMNS)
    with pytest.raises(nm.InputError, match="More than once in row_sums: 'a'"):
        nm.scale_matrix(M, ROWS.loc[list("aabc")], COLUMNS)
    with pytest.warns(nm.DataWarning, match="taken in their order"):
        result = nm.scale_matrix(M, ROWS.set_axis(list("def")), COLUMNS)
    assert_array_equal(result.x, nm.scale_matrix(*PLAIN).x)
    assert len(result.warnings) == 1


def test_zones_that_are_numbered():
    table = M.set_axis([1, 2, 3]).set_axis(["1", "2", "3"], axis=1)  # as read_csv has them
    result = nm.scale_matrix(table, pd.Series(PLAIN[1]), pd.Series([40, 5, 15], [3, 1, 2]))
    assert_array_equal(result.x, nm.scale_matrix(*PLAIN).x)


def test_sums_for_the_other_axis():
    table = M.set_axis(M.index, axis=1).rename_axis(index="from", columns="to")
    with pytest.warns(nm.DataWarning, match="Swap the two sums"):
        nm.scale_matrix(table, table.sum(axis=0), table.sum(axis=1))


def test_errors_name_labels_and_a_missing_value_is_free():
    with pytest.raises(nm.InfeasibleError, match="row b is positive"):
        nm.scale_matrix(M.mul([1, 0, 1], axis=0), ROWS, COLUMNS)
    with pytest.raises(nm.InputError, match=r"NaN.* row b, column y"):
        nm.scale_matrix(M.astype("Int64").mask(M == 5), ROWS, COLUMNS)
    result = nm.scale_matrix(M, ROWS.astype("Int64").mask(ROWS == 20)[::-1], COLUMNS)
    assert_allclose(result.x, nm.scale_matrix(*PLAIN).x, rtol=1e-4)


@pytest.mark.parametrize("kind", [lambda table: table, xr.DataArray], ids=["pandas", "xarray"])
def test_trips_by_label(kind):
    base = M.set_axis(M.index, axis=1).rename_axis(index="from", columns="to")
    cost, ends = base.T.to_numpy() + 0 * base, COLUMNS.set_axis(M.index) / 4 + 15
    options = {"beta": 0.3, "intrazonal": False}
    plain = {"base": base.to_numpy(), "cost": cost.to_numpy()}
    expected = nm.distribute_trips(PLAIN[1], ends.to_numpy(), **plain, **options).x
    tables = {"base": kind(base.iloc[:, [2, 0, 1]]), "cost": kind(cost.iloc[::-1])}
    tables["cost"] = tables["cost"].T
    result = nm.distribute_trips(kind(ROWS[::-1]), kind(ends), **tables, **options)
    assert_allclose(result.table.loc[:, list("abc")], expected, atol=1e-4)
    alone = nm.distribute_trips(kind(ROWS), kind(ends[::-1]), intrazonal=False).table
    assert alone.loc["a", "a"] == 0 < alone.loc["a", "c"]


def test_balancing_pairs_a_row_with_its_own_column():
    V = M.set_axis(M.index, axis=1)
    result = nm.balance_matrix(V[list("cab")])
    assert_allclose(result.table[list("abc")], nm.balance_matrix(V.to_numpy()).x)


@pytest.fixture(scope="module")
def census():
    coords = {"zone": list("NSW"), "age": [20, 40, 60, 80], "sex": list("fm")}
    seed, truth = (
        xr.DataArray(one, coords) for one in np.random.default_rng(0).random((2, 3, 4, 2))
    )
    margins = [truth.sum("sex"), truth.sum("zone")]
    return (
        seed,
        margins,
        nm.fit_table(seed.data, {(0, 1): margins[0].data, (1, 2): margins[1].data}),
    )


def test_fit_table_with_xarray_and_pandas(census):
    seed, (first, second), plain = census
    margins = [first.T[::-1], second[::-1, ::-1]]
    assert_array_equal(nm.fit_table(seed, margins).table, plain.x)
    assert_array_equal(nm.fit_table(seed, {("zone", 1): margins[0], (1, 2): second}).x, plain.x)
    series = seed.to_series().sample(frac=1, random_state=0)
    result = nm.fit_table(series, [margins[0].to_series(), margins[1].to_pandas()])
    assert result.table.index.equals(series.index)
    assert_allclose(result.table.sort_index(), plain.x.ravel())


def test_raking_a_survey_that_repeats_and_lacks_cells():
    people = pd.MultiIndex.from_arrays([list("fffmm"), list("ooyoo")], names=["sex", "age"])
    by_sex = pd.Series({"m": 40, "f": 60}).rename_axis("sex")
    by_age = pd.Series({"y": 30, "o": 70}).rename_axis("age")
    result = nm.fit_table(pd.Series([1, 2, 1, 1, 1], people), [by_sex, by_age], tol=1e-9)
    assert_allclose(result.table, [10, 20, 30, 20, 20])


def test_fit_table_names_what_is_wrong(census):
    seed, (first, second), _ = census
    with pytest.raises(
        nm.InfeasibleError, match=r"margins\[0\] and margins\[1\] disagree on age 60,"
    ) as error:
        nm.fit_table(seed, [first, second + (second.age == 60)])
    assert error.value.rows == [2, 6, 10, 16, 17]
    for margins, message in [
        ([first[:2]], "Only in the seed's zone: 'W'"),
        ([first.rename(zone="region")], "'region', but the seed's are 'zone', 'age', 'sex'"),
        ([first.data], "has no labels"),
        ([first.to_series()[1:]], "no sum for zone N × age 20"),
        ([first.to_series().iloc[[0, *range(12)]]], "more than one sum for zone N × age 20"),
        ([first.where(first.age < 80, -1)], "negative .* zone N × age 80"),
    ]:
        with pytest.raises(nm.InputError, match=message):
            nm.fit_table(seed, margins)


def test_names_and_orders_that_contradict_each_other():
    base = M.set_axis(M.index, axis=1).rename_axis(index="from", columns="to")
    leaving, arriving = base.sum(axis=1), base.sum(axis=0)
    with pytest.warns(nm.DataWarning, match="Swap the two sums"):
        nm.distribute_trips(arriving, leaving, base=base)
    with pytest.warns(nm.DataWarning, match="in different orders"):
        nm.distribute_trips(leaving, arriving[::-1], cost=PLAIN[0], beta=0.1)
    with pytest.raises(nm.InputError, match="is by 'to'"):
        nm.fit_table(base, {"from": arriving})
    with pytest.raises(nm.InputError, match="Only in the seed's from: 'a'"):
        nm.fit_table(leaving, [leaving.rename(dict(zip("abc", "xyz", strict=True)))])
    sparse = scipy.sparse.csr_array(PLAIN[0])
    assert nm.distribute_trips(leaving, arriving, base=sparse, cost=base, beta=0.1).table is None


def test_a_dict_and_a_missing_label():
    index = pd.Index(["a", pd.NA, "c"], "string")
    result = nm.scale_matrix(M.set_axis(index), ROWS.set_axis(index)[::-1], COLUMNS[::-1].to_dict())
    assert_array_equal(result.x, nm.scale_matrix(*PLAIN).x)
