"""Each view's own gain and background, as from a beam that flickers or a detector that drifts."""

import dataclasses
from typing import Any, Self

import numpy as np

from .._arguments import Array
from ..measured.bins import fill_gaps, typical_signal
from .base import Adjustable, by_view

_LEAST = 0.01  # of the signal: less does no harm
_MOST_GAIN = 1.5  # its logarithm, beyond which a view shows something else
_LEAST_LEFT = 0.05  # of the total. A background that leaves less is the object itself.


@dataclasses.dataclass(frozen=True, eq=False)
class Levels(Adjustable):
    """measured = gain × sound + background. The gains have a geometric mean of 1."""

    gain: Array
    background: Array
    air: bool = True  # whether the air shows a background. One that it does not is left alone.

    @classmethod
    def guess(cls, views: Array, noise: float, *, contained: bool) -> Self:
        """Return what the ends and totals of the `views` suggest, if the object is `contained`."""
        gain, background = np.ones(len(views)), np.zeros(len(views))
        if not contained:
            return cls(gain, background, air=False)
        filled, band = fill_gaps(views)[0], max(views.shape[1] // 25, 1)
        ends = np.median(np.hstack([filled[:, :band], filled[:, -band:]]), axis=1)
        chance = noise / band**0.5
        air = abs(ends.mean()) > 4 * chance / len(ends) ** 0.5 or ends.std() > 1.5 * chance
        totals = (filled - air * ends[:, None]).sum(axis=1)
        if (lit := totals > 0.1 * abs(totals).max()).any():
            gain[lit] = totals[lit] / np.exp(np.log(totals[lit]).mean())
        return cls(gain, air * ends, bool(air))

    def matter(self, views: Array) -> bool:
        """Tell whether they are large enough to harm these `views`, yet small enough to believe."""
        sound = self.undo(views)
        return bool(
            np.sqrt(np.nanmean((sound - views) ** 2)) > _LEAST * typical_signal(views)
            and abs(np.log(self.gain)).max() < _MOST_GAIN
            and np.nansum(sound) > _LEAST_LEFT * np.nansum(views)
        )

    def undo(self, views: Array) -> Array:
        return np.asarray((views - self.background[:, None]) / self.gain[:, None])

    def redo(self, views: Array) -> Array:
        return np.asarray(views * self.gain[:, None] + self.background[:, None])

    def effects(self, views: Array) -> Any:
        return by_view(views, np.full(views.shape, float(self.air)))

    def restraint(self) -> Array:
        return np.repeat([[1.0, 0]], len(self.gain), axis=1)

    def moved(self, steps: Array) -> Self:
        gain, background = steps.reshape(2, -1)
        gain = self.gain * np.exp(np.clip(gain, -1, 1))
        gain /= np.exp(np.log(gain).mean())
        return dataclasses.replace(
            self, gain=gain, background=self.background + self.gain * background
        )

    def found(self) -> dict[str, Any]:
        return {"levels": {"gain": self.gain, "background": self.background}}

    def findings(self, numbers: Array) -> dict[str, str]:
        gaps = self.gain / np.median(self.gain) - 1
        worst, low, high = abs(gaps).argmax(), self.background.min(), self.background.max()
        parts = []
        if abs(gaps[worst]) > 0.01 or not self.air:
            way = "brighter" if gaps[worst] > 0 else "darker"
            parts.append(
                f"the views' totals differ, and view {numbers[worst]} is {abs(gaps[worst]):.0%} "
                f"{way} than the median. Each view's gain was divided out."
            )
        if self.air:
            parts.append(
                f"{'They' if parts else 'the views'} have a background of {low:.3g} to {high:.3g}, "
                f"the highest in view {numbers[self.background.argmax()]}, which was subtracted. "
                "If that is an object wider than the detector, give a larger shape= with "
                'support="all".'
            )
        return {"levels": " ".join(parts)}
