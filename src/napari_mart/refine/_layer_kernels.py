"""A convolution of images with many channels.

NumPy's matrix product is no quicker, and would start threads of its own whatever `workers` says.
The compiler does not keep sums of sixteen channels in registers unless they are one value, so
they get a type of their own, which it maps onto the vectors that the processor has.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from .._arguments import Array
from .._compile import address, kernel, unsigned

LANES, RUN = 16, 6
"""The channels and the pixels that are summed at once."""

_VECTOR = ir.VectorType(ir.FloatType(), LANES)


class _Lanes(types.Type):  # type: ignore[misc]
    """Sixteen float32 numbers."""


_LANES = _Lanes("lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _lanes_at(context: Any, builder: Any, *where: Any) -> Any:
    return builder.bitcast(address(context, builder, *where), _VECTOR.as_pointer())


def _load_lanes(typing_context: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_lanes_at(context, builder, array, *arguments), align=4)

    return _LANES(array, types.intp), emit


def _store_lanes(typing_context: Any, array: Any, index: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _lanes_at(context, builder, array, *arguments[:2]), align=4)

    return types.void(array, types.intp, _LANES), emit


def _add_multiple(typing_context: Any, total: Any, factor: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total, factor, lanes = arguments
        one = builder.insert_element(_VECTOR(None), factor, ir.IntType(32)(0))
        every = builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), LANES)(None))
        product = builder.fmul(every, lanes, flags=["contract"])
        return builder.fadd(total, product, flags=["contract"])

    return _LANES(_LANES, types.float32, _LANES), emit


_load, _store, _add = map(intrinsic, (_load_lanes, _store_lanes, _add_multiple))


@kernel
def convolve(
    image: Array, width: int, weights: Array, bias: Array, out: Array, first: int, last: int
) -> None:
    """Fill the runs from `first` to `last` of the flat `out`, whose pixels have `bias` channels.

    Its pixel j sums a square of the flat `image`, which is `width` wide, from pixel j on. The
    `weights` are (groups of channels, rows of that square, its columns × channels × `LANES`).
    """
    groups, side, outputs = weights.shape[0], weights.shape[1], bias.shape[0]
    count = weights.shape[2] // LANES
    step = count // side
    for run in range(first, last):
        for group in range(groups):
            a = b = c = d = e = f = _load(bias, group * LANES)
            for row in range(side):
                start, taps = (run * RUN + row * width) * step, weights[group, row]
                for k in range(count):
                    lanes, j = _load(taps, k * LANES), start + k
                    a = _add(a, image[unsigned(j)], lanes)
                    b = _add(b, image[unsigned(j + step)], lanes)
                    c = _add(c, image[unsigned(j + 2 * step)], lanes)
                    d = _add(d, image[unsigned(j + 3 * step)], lanes)
                    e = _add(e, image[unsigned(j + 4 * step)], lanes)
                    f = _add(f, image[unsigned(j + 5 * step)], lanes)
            j = run * RUN * outputs + group * LANES
            _store(out, j, a)
            _store(out, j + outputs, b)
            _store(out, j + 2 * outputs, c)
            _store(out, j + 3 * outputs, d)
            _store(out, j + 4 * outputs, e)
            _store(out, j + 5 * outputs, f)
