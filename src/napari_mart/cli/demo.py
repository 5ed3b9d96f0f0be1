"""``napari-mart demo``."""

import itertools
import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

# Qt aborts the whole process if it cannot reach a screen, so another process tries first.
_PROBE = """
from qtpy.QtWidgets import QApplication
raise SystemExit(QApplication([]).platformName() in ("offscreen", "minimal"))
"""


def demo(
    *,
    output: Annotated[Path | None, Parameter(name=["--output", "-o"])] = None,
    overwrite: bool = False,
) -> int:
    """Open napari on a phantom. With -o, or without a display, write a picture instead.

    Parameters
    ----------
    output
        The picture: .png, .pdf or .svg. Without a display it defaults to napari-mart-demo.png.
    overwrite
        Replace the picture if it exists.
    """
    if output is None:
        obstacle = _why_no_window()
        if obstacle is None:
            from .._gui.demo import launch

            launch()
            return 0
        print(f"{obstacle} Drawing a picture instead.")
        numbered = (Path(f"napari-mart-demo-{count}.png") for count in itertools.count(2))
        choices = itertools.chain([Path("napari-mart-demo.png")], numbered)
        output = next(path for path in choices if overwrite or not path.exists())

    from .._figures import PICTURES, save_figure
    from ..benchmarking.showcase import showcase
    from ..io.atomic import check_output

    check_output(output, overwrite=overwrite, suffixes=PICTURES)
    save_figure(showcase(), output, overwrite=overwrite)
    print(f"Wrote {output}.")
    return 0


def _why_no_window() -> str | None:
    if not all(map(find_spec, ("napari", "qtpy", "pyqtgraph"))):
        return 'The viewer is not installed; the extra "napari-mart[gui]" adds it.'
    if sys.platform == "linux" and not (os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")):
        return "There is no display."
    if subprocess.run([sys.executable, "-c", _PROBE], capture_output=True).returncode != 0:
        return "Qt cannot open a window here."
    return None
