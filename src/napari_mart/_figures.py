"""What all the package's figures share. None of them needs pyplot or a display."""

import io

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from ._arguments import Array
from .io.atomic import PathLike, atomic_stream, check_output

PICTURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


class Picture(Figure):
    """A figure that pyplot does not keep alive, and that still shows when it is asked to."""

    def __init__(self, width: float, height: float) -> None:
        super().__init__(figsize=(width, height), layout="constrained")

    def _repr_png_(self) -> bytes:
        """Show in a notebook, which knows how to draw figures only once pyplot has been used."""
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()

    def show(self, warn: bool = True) -> None:
        """Open the figure in a window."""
        from matplotlib import pyplot

        pyplot.figure(FigureClass=lambda **_: self)  # type: ignore[arg-type]
        pyplot.show()


def show_image(axes: Axes, image: Array, title: str, *, peak: float | None = None) -> AxesImage:
    """Show an image in grey from 0 to `peak`, without ticks."""
    axes.set(xticks=[], yticks=[])
    axes.set_title(title, fontsize="medium")
    return axes.imshow(image, cmap="gray", vmin=0, vmax=peak)


def literal(text: str) -> str:
    """Keep matplotlib from reading a user's text as mathematics."""
    return text.replace("$", r"\$")


def save_figure(figure: Figure, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a figure whole or not at all."""
    path = check_output(path, overwrite=overwrite, suffixes=PICTURES)
    with atomic_stream(path, overwrite=overwrite) as stream:
        figure.savefig(stream, format=path.suffix[1:].lower(), dpi=120)
