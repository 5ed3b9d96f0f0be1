"""The small U-Net of ``refine="learned"``, with its inputs and outputs.

It is written down once, here, for NumPy's arrays and for those that ``training/`` fits the
weights with. Pictures are in units of the object's brightness. The scale of each input is
arbitrary, and only brings it near 1. Any change here calls for new weights.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

WIDTHS = (48, 64, 64, 64)
"""The channels at a half, a quarter, an eighth and a sixteenth of the picture's resolution."""
MULTIPLE = 2 ** len(WIDTHS)
"""Of which a picture's sides must be."""
OUTPUTS, LEAK = 8, 0.125

LEAST_SPREAD = 0.003

Layer = Callable[..., Any]
"""``layer(name, x, channels, side=1, shift=None)`` convolves (batch, rows, columns, channels).

It keeps the size. Given a `shift` for each channel, it adds that, and keeps only a `LEAK` of
what is negative.
"""


class Belief(NamedTuple):
    """A picture, and how sure it is."""

    mean: Any
    spread: Any  # the root mean square error that each pixel is expected to have


def shown(belief: Belief, fitted: Any, drafts: Any, free: Any, xp: Any) -> Any:
    """Return the network's inputs, one after the other. `xp` is the arrays' own module."""
    spread = belief.spread.clip(LEAST_SPREAD)
    inputs = [
        3 * fitted,
        2 * (fitted - belief.mean) / spread,
        *(8 * (one - fitted) for one in drafts),
    ]
    doubt = free * (0.3 + xp.log(spread / LEAST_SPREAD) / 3)
    return xp.stack([*(x / xp.sqrt(1 + abs(x)) for x in inputs), doubt])


def u_net(layer: Layer, inputs: Any, facts: Any, xp: Any) -> Any:
    """Return the `OUTPUTS` for the `inputs`, given `facts` about each picture of the batch."""
    facts = layer("facts", facts[:, None, None], 64, shift=0.0)

    def block(name: str, x: Any) -> Any:
        width = x.shape[-1]
        hidden = layer(f"{name}.in", x, width, 3, layer(f"{name}.facts", facts, width))
        return x + layer(f"{name}.out", hidden, width, 3)

    x, skipped = xp.moveaxis(inputs, 0, -1), []
    for depth, width in enumerate(WIDTHS):
        x = block(f"down{depth}", layer(f"fold{depth}", _folded(x), width))
        skipped.append(x)
    x = block("bottom", skipped.pop())
    for depth in reversed(range(len(skipped))):
        x = _unfolded(layer(f"unfold{depth}", x, 4 * WIDTHS[depth])) + skipped.pop()
        x = block(f"up{depth}", x)
    return xp.moveaxis(_unfolded(layer("head.out", x, 4 * OUTPUTS)), -1, 0)


def believed(outputs: Any, belief: Belief, fitted: Any, drafts: Any, xp: Any) -> Belief:
    """Return what the `outputs` stand for: a blend of the pictures so far, and a correction."""
    correction, spread, *shares = outputs.clip(-12, 12)
    shares, pictures = [1, *(xp.exp(one) for one in shares)], [fitted, belief.mean, *drafts]
    blend = sum(share * one for share, one in zip(shares, pictures, strict=True)) / sum(shares)
    return Belief(blend + 0.2 * correction, LEAST_SPREAD + 0.1 * xp.exp(spread))


def _folded(x: Any) -> Any:
    """Make each square of four pixels one pixel."""
    batch, rows, columns, _ = x.shape
    squares = x.reshape(batch, rows // 2, 2, columns // 2, -1).swapaxes(2, 3)
    return squares.reshape(batch, rows // 2, columns // 2, -1)


def _unfolded(x: Any) -> Any:
    batch, rows, columns, _ = x.shape
    squares = x.reshape(batch, rows, columns, 2, -1).swapaxes(2, 3)
    return squares.reshape(batch, 2 * rows, 2 * columns, -1)
