"""The paper's tables, and the corrections that docs/paper.md lists."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import napari_mart as nm
from napari_mart import paper
from napari_mart.cli import main


def test_table_1_agrees_to_the_last_printed_digit_or_so():
    table = paper.table_1()
    assert len(table) == 6
    for row in table.values():
        for printed, ours in row.values():
            assert ours == pytest.approx(float(printed), abs=0.6 * 10.0 ** (2 - len(printed)))


def test_table_2():
    rows = [list(row.values()) for row in paper.table_2().values()]
    assert [(plain.ours, best.ours) for plain, best, _ in rows] == [
        (2, 2), (33, 17), (2586, 138), (7837, 294),
    ]  # fmt: skip
    assert_allclose([row[2].ours for row in rows], [1, 1.267949, 1.898674, 1.940219], atol=1e-6)


def test_the_stand_in_for_table_3_has_the_papers_size():
    A = paper.picture_model()[0].toarray()
    assert (A.shape, np.linalg.matrix_rank(A)) == ((63, 333), 60)
    assert (A.sum(axis=0) == 3).all()


def test_table_3():
    for printed, ours in paper.table_3()["b1"].values():
        assert abs(ours - int(printed)) <= 2
    assert_allclose(
        [row["σ"].ours for row in paper.redundant_rays().values()], [0.19, 0.99], atol=0.01
    )


def test_the_command_prints_both_values(capsys):
    assert main(["paper"]) == 0
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["C", "2584", "2586", "138", "138", "1.90", "1.898674"] in lines


def test_the_papers_objective_is_ours_with_the_prior_divided_by_e():
    x = nm.solve([[1, 2]], [3], prior=np.ones(2) / np.e, tol=1e-12).x
    gradient = np.log(x) + 1  # of Σ x ln x, which must be a multiple of the row
    assert gradient[1] == pytest.approx(2 * gradient[0])


def test_equations_5_3_and_5_4_as_corrected():
    C = np.random.default_rng(0).uniform(0.1, 1, (3, 4)) * [1, 2, 5, 9]
    rows, columns, A = C.sum(axis=1), C.sum(axis=0), paper.transportation_constraints(3, 4)
    Q, R = (C / columns).T @ (C / rows[:, None]), (C / columns) @ (C.T / rows)
    Q_ns = Q - np.outer(C[2] / columns, C[2]) / rows[2]
    R_ns = R - np.outer(C[:, 3], C[:, 3] / rows) / columns[3]
    for matrix, dropped, place in ((Q, [], -2), (Q_ns, [2], -1), (R_ns, [6], -1)):
        sigma = nm.convergence_factor(A[np.delete(np.arange(7), dropped)], C)
        assert np.sort(abs(np.linalg.eigvals(matrix)))[place] == pytest.approx(sigma)


def test_lemma_2_has_the_diagonal_of_x():
    A, x = np.array([[1, 0.5, 0.2]]), np.array([1.0, 2, 3])

    def step(start):
        return nm.solve(A, A @ x, prior=start, omega=1, tol=0, max_iter=1).x

    jacobian = np.array([(step(x + h) - step(x - h)) / 2e-6 for h in 1e-6 * np.eye(3)]).T
    assert_allclose(jacobian, np.eye(3) + np.diag(x) @ A.T @ (-A / (A @ x)), atol=1e-7)


def test_the_balancing_step_is_half_the_logarithm_of_column_over_row():
    # Row 0 of [[0, 4], [1, 0]] sums to 4 and column 0 to 1.
    result = nm.solve([[1, -1]], [0], prior=[4, 1], method="bregman", tol=0, max_iter=1)
    assert_allclose(result.x, [2, 2])
    assert_allclose(result.dual, np.log(1 / 4) / 2)
