"""Running the network with the weights that ``training/train.py`` has left in the package."""

import functools
import itertools
from pathlib import Path
from typing import Any

import numpy as np

from .._arguments import Array
from .._threads import in_bands
from ..solvers.driver import checkpoint
from ..solvers.operator import aligned_empty
from ._layer_kernels import LANES, RUN, convolve
from .evidence import Evidence
from .network import LEAK, MULTIPLE, Belief, believed, shown, u_net

WEIGHTS = Path(__file__).with_name("weights.npz")

_TILE, _MARGIN = 384, 4 * MULTIPLE  # pixels, so that a large image needs little more memory


def one_round(evidence: Evidence, belief: Belief, taken: int, threads: int) -> Belief:
    """Fit a `belief` to the data, and return what the network makes of that."""
    fitted, facts = evidence.fitted(belief), evidence.facts(belief, taken)
    said = np.empty((2, *fitted.shape), np.float32)
    layer = functools.partial(_layer, threads=threads)
    for corner in itertools.product(*(range(0, size, _TILE) for size in fitted.shape)):
        seen = tuple(slice(max(at - _MARGIN, 0), at + _TILE + _MARGIN) for at in corner)
        given = Belief(*(part[seen] for part in belief)), fitted[seen], evidence.drafts[:, *seen]
        inputs, (rows, columns) = shown(*given, evidence.free[seen], np), fitted[seen].shape
        turn = np.s_[:, ::-1, ::-1] if taken % 2 else np.s_[:]  # so that its own biases average out
        inputs = np.pad(inputs[turn], [(0, 0), (0, -rows % MULTIPLE), (0, -columns % MULTIPLE)])
        outputs = u_net(layer, inputs[:, None], facts[None], np)[:, 0, :rows, :columns][turn]
        own = tuple(slice(min(at, _MARGIN), min(at, _MARGIN) + _TILE) for at in corner)
        tile = tuple(slice(at, at + _TILE) for at in corner)
        said[:, *tile] = np.array(believed(outputs, *given, np))[:, *own]
    return evidence.limited(Belief(*said))


def _layer(
    name: str, x: Array, channels: int, side: int = 1, shift: Any = None, *, threads: int
) -> Array:
    """Do what `network.Layer` describes, for a batch of one."""
    checkpoint()
    (weights, bias), (_, rows, columns, inputs) = _weights(name, side), x.shape
    if weights.size != channels * side * side * inputs:  # which the kernel would read beyond
        raise RuntimeError(
            f"{WEIGHTS} does not fit the layer {name}. Train it again, or reinstall."
        )
    width, margin = columns + side - 1, side // 2
    runs = -(-rows * width // RUN)
    padded = np.zeros((rows + side + RUN // width + 1, width, inputs), np.float32)
    padded[margin : margin + rows, margin : margin + columns] = x[0]
    out = np.empty((runs * RUN, channels), np.float32)
    bias = bias if shift is None else bias + np.ravel(np.float32(shift))
    work = functools.partial(convolve, padded.ravel(), width, weights, bias, out.ravel())
    in_bands(work, runs, threads if runs > 500 else 1)
    if shift is not None:
        np.maximum(out, LEAK * out, out=out)
    return out[: rows * width].reshape(1, rows, width, channels)[:, :, :columns]


@functools.cache
def _weights(name: str, side: int) -> tuple[Array, Array]:
    """Return a layer's weights as the kernel takes them, and its bias."""
    with np.load(WEIGHTS) as stored:
        weights, bias = stored[name], stored[f"{name}.bias"].astype(np.float32)
    laid_out = aligned_empty(
        (len(bias) // LANES, side, weights.shape[1] // side * LANES), np.float32
    )
    laid_out.ravel()[:] = weights.reshape(len(laid_out), LANES, -1).swapaxes(1, 2).ravel()
    return laid_out, bias
