from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def shared():
    """The reference data beside the checkout, which is not part of the project."""
    folder = Path(__file__).parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the reference data in ../shared is absent")
    return folder


@pytest.fixture(scope="module")
def unlearned():
    """Let refine="auto" choose among the penalties, as it does with a prior or for chords."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("napari_mart.tomography.planning.can_learn", lambda geometry: False)
        yield
