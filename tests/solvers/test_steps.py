import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from napari_mart.solvers.elementary import exp, exp32, log
from napari_mart.solvers.steps import mart_step, relax


def test_vectorisable_functions_agree_with_numpy():
    values = np.random.default_rng(0).normal(size=300) * np.logspace(-8, 2, 300)
    assert_allclose([exp(value) for value in values], np.exp(values), rtol=1e-13)
    short = values.clip(-80, 80).astype(np.float32)
    assert_allclose([exp32(value) for value in short], np.exp(short, dtype=float), rtol=5e-7)
    powers = np.exp(values)
    assert_allclose([log(power) for power in powers], np.log(powers), rtol=1e-14)


@given(step=st.floats(-30, 30).filter(lambda s: abs(s) > 1e-3), omega=st.floats(1, 1.99))
def test_a_guarded_step_always_gains(step, omega):
    relaxed = relax(step, omega, True)
    assert relaxed * np.exp(step) - np.expm1(relaxed) > 0  # the dual of one zero-one row


@given(target=st.floats(-50, 50), total=st.floats(1e-9, 50), slack=st.floats(1e-6, 10))
def test_the_tolerant_step_never_passes_its_root(target, total, slack):
    step = mart_step(target, total, total, slack, False)
    left = target - total * np.exp(step) - slack * step
    assert left * (target - total) >= -1e-9
    assert abs(left) <= abs(target - total) + 1e-12
