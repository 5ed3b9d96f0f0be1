import numpy as np
import pytest


@pytest.fixture
def angles():
    return np.arange(12) * 15.0


@pytest.fixture
def stack(angles):
    """Line integrals (12, 6, 50) through an off-centre disc that gets denser slice by slice."""
    offsets = np.arange(50) - 24.5 - 5 * np.cos(np.radians(angles))[:, None]
    chords = 2 * np.sqrt(np.clip(12**2 - offsets**2, 0, None))
    return chords[:, None, :] * np.linspace(0.03, 0.08, 6)[:, None]
