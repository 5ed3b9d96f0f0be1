"""What all blocks of one call share, and what each has of its own."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._arguments import Array, real_array
from .._errors import collect_warnings, listing, warn
from ..geometry.base import Geometry
from ..measured.fill import without_fill
from ..model.data_term import usable
from ..model.noise import Noise
from ..operators.rays import Rays
from ..refine.choose import Verdict
from ..refine.coupled import HALO
from ..repairs.detector import Row
from ..repairs.mender import Mender
from .settings import Settings

FAINT = 0.3
"""Of the stack's signal. Such a slice is not worth a warning of its own, nor a say in a choice."""

JURORS = 4
"""How many slices speak for a stack."""

Source: TypeAlias = dict[str, Any]
"""The inputs that differ from block to block, as arrays with the batch axis first, perhaps lazy.

Besides the ``data`` they can be ``noise``, ``prior``, where ``resume=`` starts, and the data of the
slices that are ``near``, along a last axis.
"""

Reader: TypeAlias = Callable[[Array], Array]
"""Returns the data of the slices with these indices."""


class Plan(NamedTuple):
    """What all blocks of one call share. It can be pickled."""

    settings: Settings  # without the arrays that are in `shared` or in the source
    resolved: dict[str, Any]  # those of a result's settings that are known by now
    geometry: Geometry  # of the views used, with the centre resolved
    rays: Rays
    views: Array  # which of the user's views these are
    n_blocks: int
    stacked: bool  # whether the user's data has a batch axis
    dtype: Any
    shared: dict[str, Any]  # the inputs that all blocks have in common, named as in a `Source`
    chained: bool  # whether each block starts from the duals of the one before
    threads: int  # how many blocks may run at once
    filled: bool  # whether the views' edges hold fill, which the blocks go without
    signal: float = 0.0  # of a typical bin in a stack. A slice far below it shows little but noise.
    suspect: bool = False  # whether a check has warned already. One cause should give one warning.
    starved: bool = False  # whether some rays count next to nothing, as behind metal
    dead: Array | None = None  # the views that are, if a slice cannot tell by itself
    mender: Mender | None = None
    may_harden: bool = False  # whether the one image is left to tell that by itself
    placement: Any = None  # where the prior belongs, if not where it is
    sound: Mapping[int, Row] = {}  # slices in memory that were examined, and need no repair
    sample: tuple[tuple[int, Source], ...] = ()  # a few blocks, while there is a choice to make
    run: tuple[int, Source] | None = None  # and some neighbours from this one on, to try coupling
    verdict: Verdict | None = None  # that choice, which `with_choice` makes
    slab: int = 0  # how many slices are refined together, if any are or may yet be
    rows: "Plan | None" = None  # for a cone, the plan that repairs its rows as fans
    diverges: bool = False  # for that plan: a point moves from row to row as the views turn
    learnable: bool = False  # whether the network makes the picture, unless a prior counts

    @property
    def outlining(self) -> bool:
        """Whether a learned picture may take the object's outline for its support."""
        return self.learnable and self.settings.support is None

    @property
    def coupled(self) -> bool:
        """Whether a refinement acts across the slices."""
        return self.verdict.coupled if self.verdict else bool(self.slab) and not self.run

    def around(self, slices: range) -> range:
        """Return the slices whose inputs it takes to solve these, if the stack may be coupled."""
        if not self.slab:
            return slices
        start, stop = (
            slices.start // self.slab * self.slab,
            -(-slices.stop // self.slab) * self.slab,
        )
        return range(max(start - HALO, 0), min(stop + HALO, self.n_blocks))

    @property
    def reach(self) -> int:
        """How many slices on each side are ``near`` to a block."""
        return max(self.mender.reach, int(self.diverges)) if self.mender else 0

    @property
    def repairs(self) -> dict[str, Any]:
        """Those that were fitted once for all blocks, as a result holds them."""
        mender = (self.rows or self).mender
        found = mender.found() if mender else {}
        return found | ({"prior": self.placement} if self.placement else {})

    def noise(self, inputs: Source) -> Noise:
        """Return what is known of the noise of a block with these `inputs`."""
        inputs = self.shared | inputs
        stated, open_beam, level = map(inputs.get, ("noise", "open_beam", "noise_level"))
        return Noise(stated, self.settings.emitted, open_beam, level)

    def usable(self, data: Any, inputs: Source) -> Array:
        """Return one slice's `data` with NaN for each bin that was not really measured."""
        data = real_array("The sinogram", data)
        if self.filled:
            data = without_fill(data)
            # A slice that lies in the fill of every view is empty, which is no failure.
            data = np.zeros_like(data) if np.isnan(data).all() else data
        return usable(data, self.noise(inputs).stated)

    def live(self, bins: Array) -> Array:
        """Return `usable` bins without the dead views too, and warn of those."""
        flat = bins.astype(np.float64).ravel()
        if (dead := self.geometry.dead_views(flat) if self.dead is None else self.dead).any():
            message = f"{dead.sum()} dead view(s) were left out: {listing(self.views[dead])}."
            warn(message, cause="dead")
            flat[dead[self.geometry.view_of_bin]] = np.nan
        return flat.reshape(bins.shape)

    def measured(self, data: Any, inputs: Source) -> Array:
        """Return the `live` bins of one slice's `data`, in silence."""
        with collect_warnings():
            return self.live(self.usable(data, inputs))

    def mended(self, index: int, bins: Array, inputs: Source) -> Row:
        """Return the `live` bins of the block at this `index`, after all repairs."""
        noise, reach = self.noise(inputs), self.reach

        def clean(row: int) -> Row:
            if row in self.sound:
                return self.sound[row]
            if not reach:
                return self.cleaned(bins, noise)
            near, place = np.moveaxis(inputs["near"], -1, 0), row - index + reach
            beside = near[[k for k in (place - 1, place + 1) if 0 <= k < len(near)]]
            return self.cleaned(
                self.measured(near[place], inputs if row == index else {}), noise, beside
            )

        if (mender := self.mender) is None:
            return clean(index)
        rows = range(max(index - mender.reach, 0), min(index + mender.reach + 1, self.n_blocks))
        return mender.mend({row: clean(row) for row in rows}, index)

    def cleaned(self, bins: Array, noise: Noise, beside: Array | None = None) -> Row:
        """Return `live` bins after the repairs that belong to their own row of the detector."""
        if self.mender is None:
            return Row(bins, noise.of(self.geometry, bins))
        return self.mender.clean(bins, noise, beside)

    def near(self, read: Reader, slices: range) -> Source:
        """Return the part of a source that holds what is near to these `slices`, if anything is."""
        if not self.reach:
            return {}
        wanted = np.arange(slices.start - self.reach, slices.stop + self.reach)
        rows = read(wanted.clip(0, self.n_blocks - 1))
        return {"near": np.lib.stride_tricks.sliding_window_view(rows, 2 * self.reach + 1, 0)}


def masking(read: Reader, source: Source) -> Reader:
    """Return a reader that leaves out the bins to which the `source` gives no finite noise."""
    if "noise" not in source:
        return read
    return lambda slices: np.where(np.isfinite(source["noise"][slices]), read(slices), np.nan)
