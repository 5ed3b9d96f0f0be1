import pytest

from napari_mart.cli._spelling import as_flags, spelling
from napari_mart.cli.matrices import scale
from napari_mart.cli.reconstruct import reconstruct


@pytest.mark.parametrize(
    ("command", "message", "spelt"),
    [
        (reconstruct, 'Give a shape= with support="all".', "Give a --shape with --support all."),
        (reconstruct, "Pass center=29.5, or invert=True.", "Pass --center 29.5, or --invert."),
        (reconstruct, "Try repair=False or header=False.", "Try --repair false or --no-header."),
        (reconstruct, "None in angle_range=(0, 60).", "None in --angle-range 0,60."),
        (reconstruct, "binning must be whole.", "--binning must be whole."),
        (scale, "Raise max_iter, or omega='auto'.", "Raise --max-iter, or --omega auto."),
        (scale, "Give center= or a tol.", None),
        (reconstruct, "Use np.linspace(0, 9, endpoint=False).", None),
        (reconstruct, "Line 2: 'a kind=b', 'max_iter' is no row.", None),
        (reconstruct, "It holds bin_size (3, 4), in /data/noise=3/a.h5.", None),
        (reconstruct, "views=8 scan does not exist.", None),
    ],
)
def test_keywords_become_this_commands_flags_and_users_text_stays(command, message, spelt):
    with spelling(lambda: command, ["views=8 scan"]):
        assert as_flags(message) == (spelt or message)
