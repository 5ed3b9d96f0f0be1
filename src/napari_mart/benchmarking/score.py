"""One row of a benchmark."""

from dataclasses import dataclass

from .suite import Case


@dataclass(frozen=True)
class Score(Case):
    """How one method did on one case.

    Attributes
    ----------
    phantom, prior, angular_range, noise, views, method
        What was run.
    error, ssim : float
        ‖image − truth‖ / ‖truth‖ and the structural similarity, over the inscribed disc.
    misfit : float
        ‖project(image) − sinogram‖ / ‖sinogram‖.
    seconds : float
        Wall-clock time.
    note : str
        The method's warnings, or why it failed.
    """

    method: str
    error: float
    ssim: float
    misfit: float
    seconds: float
    note: str

    @property
    def case(self) -> Case:
        return Case(self.phantom, self.prior, self.angular_range, self.noise, self.views)


def same_series(one: Case, other: Case) -> bool:
    """Whether two cases differ only in their views."""
    return all(
        getattr(one, name) == getattr(other, name)
        for name in ("phantom", "prior", "angular_range", "noise")
    )
