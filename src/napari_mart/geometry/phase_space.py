"""Beam profiles as views of a transverse phase space."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from .._arguments import Array, finite_array, integer, random_generator, real_array
from .._errors import InputError, listing, warn
from .._memory import require_memory
from ..operators.pooled import Pooled, strided
from ..solvers.sparse import SparseOperator
from .base import frozen_array, image_extent
from .beam_moments import Gaussian, gaussian_of, halo_of
from .beam_profiles import clipped, filled, noise_of
from .grid import Grid, checked_shape
from .monitors import Monitor, checked_monitors, monitor
from .views import number_directions, view_indices
from .window import Window

COORDINATES = "x", "x′", "y", "y′"

_USUAL_SIDE = {2: 96, 4: 32}
_COARSE = 0.05  # of the beam's variance in any direction
_TAIL = 1e-6  # of the prior's peak, so that a halo or a second beam can still grow


class Twiss(NamedTuple):
    """The rms emittance of a beam, and the parameters of its ellipse γx² + 2αxx′ + βx′² = ε."""

    emittance: float
    alpha: float
    beta: float
    gamma: float


@dataclasses.dataclass(frozen=True, init=False, eq=False, repr=False)
class PhaseSpace(Window):
    """Profiles of a beam, each measured after its own transfer matrix.

    In two dimensions columns of the image are x and rows are x′, up. In four its axes are x, x′, y
    and y′. A pixel holds a share of the beam, and a bin the sum of the shares that land in it. The
    data is a list with a profile for each wire, and for each screen a picture as from
    `numpy.histogram2d`. Each may have its own gain and its own zero of position.

    Parameters
    ----------
    transfer_matrices : sequence of arrays
        From the plane of the image to each view: (1, d) for a wire and (2, d) for a screen, with d
        of 2 or 4. Of a square matrix the row for x counts, and for a screen that for y too.
    bin_edges : sequence of arrays
        The rising edges of each wire's bins, and a pair of such for each screen, in the unit of x.
        One array, or one pair, serves for all views.
    extent : ((x0, x1), (xp0, xp1), ...), optional
        The outer edges of the image. Without it `reconstruct` centres the beam and fits a grid to
        it, which ``result.geometry`` holds.
    shape : int or tuple of int, optional
        The size of the image. The default is 96², or 32⁴.
    unit : str, optional
        The name of x's length, such as "m".
    basis : (d, d) array, optional
        Takes the coordinates of `extent` to those of the beam. A fitted grid has one.
    offsets : (views, 1) or (views, 2) array, optional
        By how much each view's positions read too high. `reconstruct` finds them.

    Notes
    -----
    Accelerator physicists know maximum-entropy tomography as MENT [1]_, [2]_.

    References
    ----------
    .. [1] G. N. Minerbo, "MENT: A maximum entropy algorithm for reconstructing a source from
       projection data", Comput. Graphics and Image Processing 10, 48–68 (1979).
    .. [2] J. J. Scheins, "Tomographic reconstruction of transverse and longitudinal phase space
       distributions using the maximum entropy algorithm", TESLA Report 2004-08, DESY (2004).

    Examples
    --------
    >>> import numpy as np
    >>> import napari_mart as nm
    >>> drifts = [[[1, length], [0, 1]] for length in (0, 1, 2)]
    >>> nm.PhaseSpace(drifts, np.linspace(-9, 9, 61), extent=((-3, 3), (-3, 3)), shape=(40, 40))
    <PhaseSpace: 3 views, image 40 × 40>
    """

    transfer_matrices: Any
    bin_edges: tuple[Any, ...]
    extent: Any
    shape: tuple[int, ...]
    unit: str | None
    basis: Array | None
    offsets: Array | None

    model_error: ClassVar[float] = 0.002  # beams are smooth, and faint tails weigh on the emittance
    holds_shares: ClassVar[bool] = True

    def __init__(
        self,
        transfer_matrices: Sequence[ArrayLike] | Array,
        bin_edges: Sequence[Any] | Array,
        *,
        extent: ArrayLike | None = None,
        shape: tuple[int, ...] | int | None = None,
        unit: str | None = None,
        basis: ArrayLike | None = None,
        offsets: ArrayLike | None = None,
    ) -> None:
        matrices, edges = checked_monitors(transfer_matrices, bin_edges)
        d, most = matrices[0].shape[1], 1 + any(isinstance(one, tuple) for one in edges)
        if basis is not None:
            basis = frozen_array("basis", basis)
            if extent is None or basis.shape != (d, d) or np.linalg.slogdet(basis).sign == 0:
                raise InputError(f"basis must be an invertible {d} × {d} matrix, with an extent.")
        if offsets is not None:
            offsets = frozen_array("offsets", offsets)
            if offsets.shape not in ((len(edges), most), (len(edges), 2)):
                raise InputError(
                    f"offsets must have shape {len(edges), most}, not {offsets.shape}."
                )
        self._set(
            transfer_matrices=matrices,
            bin_edges=edges,
            extent=None if extent is None else image_extent(extent, d),
            shape=checked_shape(_USUAL_SIDE[d] if shape is None else shape, d),
            unit=unit,
            basis=basis,
            offsets=offsets,
        )

    @functools.cached_property
    def monitors(self) -> list[Monitor]:
        offsets = () if self.offsets is None else (self.offsets,)
        return list(map(monitor, self.transfer_matrices, self.bin_edges, *offsets))

    @property
    def view_sizes(self) -> Array:
        return np.array([math.prod(one.shape) for one in self.monitors])

    @property
    def grid(self) -> Grid:
        if self.extent is None:
            raise InputError(
                "This PhaseSpace has no grid until reconstruct fits one to the profiles. Give an "
                "extent, or use the geometry of a result."
            )
        if len(self.shape) == 4:
            return Grid(self.shape, COORDINATES, self.extent, isotropic=False)
        return dataclasses.replace(super().grid, axes=COORDINATES[1::-1], isotropic=False)

    @functools.cached_property
    def lattice(self) -> tuple[Array, Array]:
        """The first pixel's centre, and the matrix that takes an index to the way from there."""
        grid, d = self.grid, len(self.shape)
        starts, sides = np.transpose(grid.limits)[0], np.diff(grid.limits)[:, 0] / self.shape
        basis = np.eye(d) if self.basis is None else self.basis
        basis = basis[:, [COORDINATES.index(name) for name in grid.axes]]
        return basis @ (starts + sides / 2), basis * sides

    def pixel_centers(self) -> tuple[Array, ...]:
        """Return x and x′ of each pixel, and any y and y′, as images."""
        places = zip(*self.lattice, strict=True)
        return tuple(at + strided(self.shape, steps).reshape(self.shape) for at, steps in places)

    @property
    def is_stored(self) -> bool:
        """Whether it holds its matrix. That of a screen, or of four axes, would be too large."""
        return all(one.rows.size == 2 for one in self.monitors)

    @functools.cached_property
    def _operator(self) -> Any:  # type: ignore[override]
        if self.is_stored:
            return SparseOperator(self.build_matrix())
        return Pooled([one.pool(*self.lattice, self.shape) for one in self.monitors])

    def build_matrix(self) -> Any:
        blocks = [one.matrix(*self.lattice, self.shape) for one in self.monitors]
        return scipy.sparse.vstack(blocks, format="csr")

    def matrix_bytes(self) -> int:
        if self.is_stored:
            return super().matrix_bytes()
        each = 800 * self.view_sizes + 12_000 * max(self.shape) ** 2  # of a view's lattice
        return int(each.sum() + 8 * each.max())

    @property
    def gain(self) -> float:
        return 1.0

    def select(self, views: ArrayLike) -> Self:
        index = view_indices(views, self.n_views)
        return self.replace(
            transfer_matrices=[self.transfer_matrices[view] for view in index],
            bin_edges=[self.bin_edges[view] for view in index],
            offsets=None if self.offsets is None else self.offsets[index],
        )

    def directions(self) -> Array:
        if not self.is_stored:
            return np.arange(self.n_views)
        rows = np.vstack([one.rows for one in self.monitors])
        down, across = (rows @ self.lattice[1] * self.shape).T
        return number_directions(np.degrees(np.arctan2(-down, across)))

    def as_slices(self, data: Any) -> tuple[Array, bool]:
        if not hasattr(data, "__len__") or len(data) != self.n_views:
            count = len(data) if hasattr(data, "__len__") else 0
            raise InputError(
                f"There are {self.n_views} transfer matrices but {count} profiles. "
                "Give a list with one each."
            )
        profiles = [real_array("A profile", profile) for profile in data]
        for view, (profile, one) in enumerate(zip(profiles, self.monitors, strict=True)):
            if profile.shape != one.shape:
                advice = "Give the bins' edges, not their centres."
                if profile.ndim != len(one.shape):
                    advice = "A wire has one array of edges, and a screen a pair."
                elif profile.shape == one.shape[::-1]:
                    advice = "Transpose it: x comes first, as from numpy.histogram2d."
                raise InputError(
                    f"Profile {view} has shape {profile.shape}, but its edges make "
                    f"{' × '.join(map(str, one.shape))} bins. {advice}"
                )
        return np.concatenate(profiles, axis=None)[None], False

    def as_data(self, bins: Array) -> list[Array]:
        views = np.split(bins, np.cumsum(self.view_sizes)[:-1])
        return [view.reshape(one.shape) for view, one in zip(views, self.monitors, strict=True)]

    def as_stack(self, slices: Array) -> Any:
        raise InputError("A PhaseSpace takes one image at a time.")

    def calibration(self, bins: Array) -> Array:
        totals = np.array([profile.sum() for profile in self._filled(bins)])
        live = totals > 0
        if not live.any():
            if totals.any():
                raise InputError("Every profile has a negative total. Change their sign.")
            return np.ones(len(bins))
        if not live.all():
            warn(f"Profile(s) {listing(np.flatnonzero(~live))} hold no beam, and were left out.")
        if (cut := live & clipped(self.as_data(bins))).any():
            warn(
                f"Profile(s) {listing(np.flatnonzero(cut))} do not fall to zero at the ends, "
                "so their gain and width will be wrong. Subtract the background, or leave out a "
                "view whose screen cuts the beam."
            )
        return np.repeat(np.median(totals[live]) / np.where(live, totals, np.nan), self.view_sizes)

    def gaussian(self, bins: Array) -> Gaussian | None:
        """Return the beam that has the profiles' own moments, if they show all its coordinates."""
        return gaussian_of(self.monitors, self._filled(bins))

    def _filled(self, bins: Array) -> list[Array]:
        return [filled(view) for view in self.as_data(bins)]

    def noise_by_bin(self, bins: Array) -> Array:
        return np.concatenate([noise_of(view) for view in self.as_data(bins)], axis=None)

    def neutral_prior(self, bins: Array) -> Array | None:
        """Return the Gaussian with the profiles' own moments, and any halo that they show.

        The Gaussian's logarithm is a sum of functions of the views, so the exact problem could not
        tell it from a uniform prior. But what the tolerant fit leaves undecided now stays dark,
        where a uniform haze would multiply the emittance.
        """
        if (beam := self.gaussian(bins)) is None:
            return None
        first, steps = self.lattice
        whitened = (np.linalg.solve(beam.root, one) for one in (first - beam.mean, steps))
        squares = sum((at + strided(self.shape, by)) ** 2 for at, by in zip(*whitened, strict=True))
        prior = np.exp(-squares / 2) + _TAIL
        for width, mass in halo_of(self.monitors, self._filled(bins), beam).items():
            prior += mass / width ** len(self.shape) * np.exp(-squares / 2 / width**2)
        return np.reshape(prior, self.shape)

    def cuts_off(self, image: Array) -> bool:
        rim = max(image.take([0, -1], axis).max() for axis in range(image.ndim))
        return bool(rim > 0.2 * image.max())

    def check_moments(self, image: Array, bins: Array) -> bool:
        if not image.any() or (beam := self.gaussian(bins)) is None or not beam.is_sure:
            return False
        whitening = np.linalg.inv(beam.root)
        pixel = np.linalg.norm(whitening @ self.lattice[1], 2) ** 2 / 12  # its variance
        off = np.linalg.norm(
            whitening @ self.covariance(image) @ whitening.T - np.eye(image.ndim), 2
        )
        if pixel > 2 * _COARSE or (pixel > _COARSE / 2 and off > _COARSE):
            warn(
                "The beam is too narrow or too tilted for these pixels, so its emittance is off. "
                "Give a larger shape, or leave any extent out, so that the grid is fitted to it."
            )
            return True
        sound = not (beam.strays or clipped(self.as_data(bins)).any())  # or else that has been said
        unsure = np.mean([spot.width_error for spot in beam.spots.values()])
        if sound and off > 2 * (_COARSE + unsure):
            warn(
                f"The image's variance differs by up to {off:.0%} from that of the profiles, "
                "so its emittance is unsure. Faint tails do that, as do hot bins and a background. "
                "Check the profiles' ends, or state a lower noise."
            )
        return False

    def covariance(self, image: ArrayLike) -> Array:
        """Return the second moments about the mean, of an image's pixel centres.

        Parameters
        ----------
        image : array
            A distribution on this geometry's pixels.

        Returns
        -------
        (d, d) array
            Of x and x′, and any y and y′.
        """
        shares, steps = self._shares(image), self.lattice[1]
        apart = [index - (index * shares).sum() for index in np.indices(self.shape, sparse=True)]
        moments = [[(one * other * shares).sum() for one in apart] for other in apart]
        return np.asarray(steps @ moments @ steps.T)

    def sample(self, image: ArrayLike, n: int, rng: Any = None) -> Array:
        """Draw particles from an image, each anywhere within its pixel.

        Parameters
        ----------
        image : array
            A distribution on this geometry's pixels.
        n : int
        rng : int or Generator, optional

        Returns
        -------
        (n, d) array
            Each one's x and x′, and any y and y′.
        """
        n, generator, (first, steps) = integer("n", n, least=0), random_generator(rng), self.lattice
        require_memory(40 * n * len(first), f"Drawing {n} particles", "Draw fewer at a time.")
        pixels = generator.choice(math.prod(self.shape), n, p=self._shares(image).ravel())
        places = np.transpose(np.unravel_index(pixels, self.shape))
        return np.asarray(first + generator.uniform(places - 0.5, places + 0.5) @ steps.T)

    def twiss(self, image: ArrayLike) -> Twiss:
        """Return the emittance and Twiss parameters from an image's second moments in x and x′.

        Parameters
        ----------
        image : array
            A distribution on this geometry's pixels.

        Returns
        -------
        Twiss
            ``emittance``, ``alpha``, ``beta`` and ``gamma``, in the units of the beam.
        """
        (xx, xs), (_, ss) = self.covariance(image)[:2, :2]
        emittance = math.sqrt(max(xx * ss - xs**2, 0))
        if emittance == 0:
            raise InputError(
                "The beam lies on one line of pixels. Choose a smaller extent or a larger shape."
            )
        return Twiss(
            emittance, float(-xs / emittance), float(xx / emittance), float(ss / emittance)
        )

    def _shares(self, image: ArrayLike) -> Array:
        weights = finite_array("The image", image).astype(np.float64)
        if weights.shape != self.shape or weights.min() < 0 or not weights.any():
            raise InputError(
                f"The image must have shape {self.shape} and hold a beam, with no negative pixel."
            )
        return np.asarray(weights / weights.sum())
