"""The wide stripes that only an image can tell from the object.

A refinement would sharpen their rings into false walls, so it is worth a pilot's time to fit them.
They are taken as noise that all views share, which the pilot is made to discount.
"""

import numpy as np

from .._arguments import Array
from ..model.data_term import DataTerm
from ..refine.choose import EDGES, SMOOTH
from ..refine.descent import Penalty
from .pilot import Pilot
from .stripes import Stripes, spreading

# Shares of the stripes' size that the pilot may leave to them: of the part that differs between the
# two sides of the centre, and of the part that a ring in the object would match. A penalty would
# gladly be rid of true rings, so that share is small. They were fitted on nine kinds of phantom.
_TRUST = {EDGES: (0.6, 0.12), SMOOTH: (1.0, 0.3)}
_SAME_MISFIT = 1.04


def fit_rings(
    data: DataTerm, stripes: Stripes, across: Array, penalty: Penalty | None
) -> tuple[Stripes, DataTerm]:
    """Return better `stripes`, and the data that goes with them.

    The `data` is free of the earlier offsets, and its views were moved back by `across`.
    """
    pilot, n_bins, center = Pilot(data), len(stripes.offsets), data.geometry.center or 0.0
    coarse, count = pilot.level.data, int(n_bins / pilot.factor)
    bins, step = np.arange(n_bins), (n_bins - 1) / (count - 1)
    knots, knotted = np.arange(count), spreading(bins / step, count)
    places = bins + across[:, None]
    effects = spreading(places.ravel() / step, count)
    earlier = knotted.T @ stripes.offsets / knotted.sum(axis=0)
    raw = pilot.term(pilot.views + (effects @ earlier).reshape(places.shape))

    weighted = pilot.weighted(coarse, effects)
    transposed = weighted.T.tocsr()
    normal, size = (transposed @ weighted).toarray(), stripes.sizes.min() / step**0.5
    opposite = 2 * center / step - knots
    mirror = (
        spreading(opposite, count).toarray() * (abs(opposite - knots.mean()) < count / 2)[:, None]
    )
    even = (np.eye(count) + mirror) / 2

    def fit(penalty: Penalty, trust: tuple[float, float]) -> tuple[float, Array]:
        root = size * (trust[0] * (np.eye(count) - even) + trust[1] * even)
        values, vectors = np.linalg.eigh(root.T @ normal @ root)
        values, vectors = values.clip(1e-9), root @ vectors
        inner = (vectors * (1 - (1 + values) ** -0.5) / values) @ vectors.T
        descent = pilot.descend(
            raw, None, lambda r: weighted @ (inner @ (transposed @ r)), penalty, 7
        )
        return descent.penalty.level.data.value(descent.change), descent.change

    misfit, image = fit(penalty or EDGES, _TRUST[penalty or EDGES])
    if penalty is None and fit(SMOOTH, _TRUST[EDGES])[0] < _SAME_MISFIT * misfit:
        image = fit(SMOOTH, _TRUST[SMOOTH])[1]
    found = np.linalg.solve(normal + np.eye(count) / size**2, -transposed @ raw.residual(image))
    more = found - earlier
    better = stripes._replace(offsets=stripes.offsets + knotted @ more)
    return better, data.remeasured(data.bins - effects @ more / data.unit)
