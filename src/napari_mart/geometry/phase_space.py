"""Beam profiles as views of a transverse phase space."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from .._arguments import Array, finite_array, real_array
from .._compile import allocating_kernel
from .._errors import InputError, listing, warn
from ..measured.bins import estimate_noise, fill_gaps
from ..operators._strip_kernels import area_below
from .base import frozen_array, image_extent
from .beam_moments import gaussian_fit
from .grid import Grid, checked_shape
from .views import number_directions, view_indices
from .window import Window


class Twiss(NamedTuple):
    """The rms emittance of a beam, and the parameters of its ellipse γx² + 2αxx′ + βx′² = ε."""

    emittance: float
    alpha: float
    beta: float
    gamma: float


@dataclasses.dataclass(frozen=True, init=False, eq=False, repr=False)
class PhaseSpace(Window):
    """Profiles of a beam, each measured after its own transfer matrix.

    Columns of the image are x and rows are x′, up. A pixel holds a share of the beam, and a bin
    the sum of the shares that land in it. The data is a list of profiles. Each may have its own
    gain: `reconstruct` scales them all to their median total.

    Parameters
    ----------
    transfer_matrices : (views, 2, 2) array
        From the plane of the image to each screen, which sees M₁₁x + M₁₂x′.
    bin_edges : sequence of arrays
        The rising edges of each view's bins, in the unit of x. One array serves for all views.
    extent : ((x0, x1), (xp0, xp1))
        The outer edges of the image. It should hold the whole beam.
    shape : (rows, columns)
    unit : str, optional
        The name of x's length, such as "m".

    Examples
    --------
    >>> drifts = [[[1, length], [0, 1]] for length in (0, 1, 2)]
    >>> PhaseSpace(drifts, np.linspace(-9, 9, 61), extent=((-3, 3), (-3, 3)), shape=(40, 40))
    <PhaseSpace: 3 views, image 40 × 40>
    """

    transfer_matrices: Array
    bin_edges: tuple[Array, ...]
    extent: tuple[tuple[float, float], tuple[float, float]]
    shape: tuple[int, int]
    unit: str | None

    model_error: ClassVar[float] = 0.002  # beams are smooth, and faint tails weigh on the emittance
    holds_shares: ClassVar[bool] = True

    def __init__(
        self,
        transfer_matrices: ArrayLike,
        bin_edges: Sequence[ArrayLike] | Array,
        *,
        extent: ArrayLike,
        shape: tuple[int, int] | int,
        unit: str | None = None,
    ) -> None:
        matrices = frozen_array("transfer_matrices", transfer_matrices)
        if (
            matrices.shape[1:] != (2, 2)
            or not len(matrices)
            or not matrices[:, 0].any(axis=1).all()
        ):
            raise InputError(
                "transfer_matrices must be one 2 × 2 matrix a view, with a first row that is not "
                f"zero, but has shape {matrices.shape}."
            )
        if not np.iterable(bin_edges) or len(bin_edges) == 0:
            raise InputError(
                f"bin_edges must hold an array of edges for each view, not {bin_edges!r}."
            )
        shared = np.ndim(bin_edges[0]) == 0
        edges = tuple(
            frozen_array("bin_edges", one)
            for one in ([bin_edges] * len(matrices) if shared else bin_edges)
        )
        if len(edges) != len(matrices):
            raise InputError(
                f"There are {len(matrices)} transfer matrices but {len(edges)} arrays of edges."
            )
        for view, one in enumerate(edges):
            if one.ndim != 1 or len(one) < 2 or (np.diff(one) <= 0).any():
                raise InputError(
                    f"The bin_edges of view {view} must be two or more rising numbers."
                )
        self._set(
            transfer_matrices=matrices,
            bin_edges=edges,
            extent=image_extent(extent),
            shape=checked_shape(shape),
            unit=unit,
        )

    @property
    def view_sizes(self) -> Array:
        return np.array([len(edges) - 1 for edges in self.bin_edges])

    @property
    def grid(self) -> Grid:
        return dataclasses.replace(super().grid, axes=("x′", "x"), isotropic=False)

    @property
    def gain(self) -> float:
        return 1.0

    def select(self, views: ArrayLike) -> Self:
        index = view_indices(views, self.n_views)
        edges = [self.bin_edges[view] for view in index]
        return self.replace(transfer_matrices=self.transfer_matrices[index], bin_edges=edges)

    def directions(self) -> Array:
        across, up = (self.transfer_matrices[:, 0] * np.ptp(self.extent, axis=1)).T
        return number_directions(np.degrees(np.arctan2(up, across)))

    def as_slices(self, data: Any) -> tuple[Array, bool]:
        if not hasattr(data, "__len__") or len(data) != self.n_views:
            count = len(data) if hasattr(data, "__len__") else 0
            raise InputError(
                f"There are {self.n_views} transfer matrices but {count} profiles. "
                "Give a list with one each."
            )
        profiles = [real_array("A profile", profile) for profile in data]
        for view, (profile, size) in enumerate(zip(profiles, self.view_sizes, strict=True)):
            if profile.shape != (size,):
                raise InputError(
                    f"Profile {view} has shape {profile.shape}, but its {size + 1} edges make "
                    f"{size} bins. Give the bins' edges, not their centres."
                )
        return np.concatenate(profiles)[None], False

    def as_data(self, bins: Array) -> list[Array]:
        return np.split(bins, np.cumsum(self.view_sizes)[:-1])

    def as_stack(self, slices: Array) -> Any:
        raise InputError("A PhaseSpace takes one image at a time.")

    def calibration(self, bins: Array) -> Array:
        profiles = self.as_data(fill_gaps(bins, self.view_sizes)[0])
        totals = np.array([profile.sum() for profile in profiles])
        live = totals > 0
        if not live.any():
            if totals.any():
                raise InputError("Every profile has a negative total. Change their sign.")
            return np.ones(len(bins))
        if not live.all():
            warn(f"Profile(s) {listing(np.flatnonzero(~live))} hold no beam, and were left out.")
        ends = np.array([max(profile[:3].mean(), profile[-3:].mean()) for profile in profiles])
        clipped = live & (ends > 0.1 * np.array([profile.max() for profile in profiles]))
        if clipped.any():
            warn(
                f"Profile(s) {listing(np.flatnonzero(clipped))} do not fall to zero at the ends, "
                "so their gain and width will be wrong. Subtract the background, or leave out a "
                "view whose screen cuts the beam."
            )
        return np.repeat(np.median(totals[live]) / np.where(live, totals, np.nan), self.view_sizes)

    def noise_by_bin(self, bins: Array) -> Array:
        return np.repeat([estimate_noise(view) for view in self.as_data(bins)], self.view_sizes)

    def neutral_prior(self, bins: Array) -> Array | None:
        """Return the Gaussian with the profiles' own moments.

        Its logarithm is a sum of functions of the views, so the exact problem cannot tell it from
        a uniform prior. But what the tolerant fit leaves undecided now stays dark, where a uniform
        haze would multiply the emittance.
        """
        profiles = self.as_data(fill_gaps(bins, self.view_sizes)[0])
        live = [view for view, profile in enumerate(profiles) if profile.sum() > 0]
        edges, profiles = [self.bin_edges[i] for i in live], [profiles[i] for i in live]
        rows = self.transfer_matrices[live, 0]
        return gaussian_fit(np.array(self.pixel_centers()), rows, edges, profiles)

    def cuts_off(self, image: Array) -> bool:
        return bool(max(image[[0, -1]].max(), image[:, [0, -1]].max()) > 0.2 * image.max())

    def build_matrix(self) -> Any:
        x, slope = (values.ravel() for values in self.pixel_centers())
        height, width = self.pixel_spacing
        blocks = []
        for (by_x, by_slope), edges in zip(
            self.transfer_matrices[:, 0], self.bin_edges, strict=True
        ):
            narrow, wide = sorted([abs(by_x) * width, abs(by_slope) * height])
            ends = by_x * x + by_slope * slope - (wide + narrow) / 2
            first = np.clip(np.searchsorted(edges, ends) - 1, 0, len(edges) - 1)
            last = np.minimum(np.searchsorted(edges, ends + wide + narrow), len(edges) - 1)
            indptr = np.append(0, np.cumsum(last - first))
            bins = np.arange(indptr[-1]) + np.repeat(first - indptr[:-1], last - first)
            ends = np.repeat(ends, last - first)
            shares = _shares(
                edges[bins] - ends, edges[bins + 1] - ends, wide, max(narrow, 1e-12 * wide)
            )
            blocks.append(
                scipy.sparse.csc_array((shares, bins, indptr), shape=(len(edges) - 1, len(x)))
            )
        return scipy.sparse.vstack(blocks, format="csr")

    def twiss(self, image: ArrayLike) -> Twiss:
        """Return the emittance and Twiss parameters from an image's second moments.

        Parameters
        ----------
        image : array
            A distribution on this geometry's pixels.

        Returns
        -------
        Twiss
            ``emittance``, ``alpha``, ``beta`` and ``gamma``, in the units of `extent`.
        """
        weights = finite_array("The image", image).astype(np.float64)
        if weights.shape != self.shape or weights.min() < 0 or not weights.any():
            raise InputError(
                f"The image must have shape {self.shape} and hold a beam, with no negative pixel."
            )
        points = np.reshape(self.pixel_centers(), (2, -1))
        (xx, xs), (_, ss) = np.cov(points, aweights=weights.ravel(), bias=True)
        emittance = math.sqrt(max(xx * ss - xs**2, 0))
        if emittance == 0:
            raise InputError(
                "The beam lies on one line of pixels. Choose a smaller extent or a larger shape."
            )
        return Twiss(
            emittance, float(-xs / emittance), float(xx / emittance), float(ss / emittance)
        )


@allocating_kernel
def _shares(low: Array, high: Array, wide: float, narrow: float) -> Array:
    """Return the share of a pixel's shadow between each `low` and `high`."""
    shares = np.empty(len(low))
    for i in range(len(low)):
        area = area_below(high[i], wide, narrow) - area_below(max(low[i], 0.0), wide, narrow)
        share = area / (2 * wide * narrow)
        shares[i] = share if share > 1e-9 else 0.0
    return shares
