"""A transpose at the speed of a copy, so that steep views can run along rows too.

The compiler does not find the vector shuffles by itself, and is then six times slower.
"""

import itertools
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen
from numba.extending import intrinsic

from .._arguments import Array
from .._compile import kernel, large_kernel, unsigned

TILE = 16  # a cache line of float32
# A tile moves in blocks that fit the vector registers, and whose shuffles are single instructions.
_BLOCK = 16 if "+avx512f" in codegen.get_host_cpu_features() else 4


def _emit_tile(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """Load each block's rows, interleave them log₂(_BLOCK) times, and store them as its columns."""
    kind = signature.args[0]
    vector = ir.VectorType(context.get_value_type(kind.dtype), _BLOCK)
    size, half = kind.dtype.bitwidth // 8, _BLOCK // 2
    source, target = arguments[:3], arguments[3:]

    def address(tile: Any, down: int, right: int) -> Any:
        array, top, left = tile
        index = [builder.add(top, top.type(down)), builder.add(left, left.type(right))]
        view = context.make_array(kind)(context, builder, array)
        return builder.bitcast(
            cgutils.get_item_pointer(context, builder, kind, view, index), vector.as_pointer()
        )

    lanes = ir.VectorType(ir.IntType(32), _BLOCK)
    zips = [lanes([start + i // 2 + i % 2 * _BLOCK for i in range(_BLOCK)]) for start in (0, half)]
    for down, right in itertools.product(range(0, TILE, _BLOCK), repeat=2):
        places = (address(source, down + i, right) for i in range(_BLOCK))
        rows = [builder.load(place, align=size, typ=vector) for place in places]
        for _ in range(_BLOCK.bit_length() - 1):
            pairs = zip(rows[:half], rows[half:], strict=True)
            rows = [builder.shuffle_vector(*pair, order) for pair in pairs for order in zips]
        for i, row in enumerate(rows):
            builder.store(row, address(target, right + i, down), align=size)


def _tile_signature(
    typing_context: Any, source: Any, top: Any, left: Any, target: Any, row: Any, column: Any
) -> Any:
    index = types.intp
    return types.void(source, index, index, target, index, index), _emit_tile


_transpose_tile = intrinsic(_tile_signature)


@kernel
def transpose(
    source: Array,
    top: int,
    left: int,
    target: Array,
    row: int,
    column: int,
    height: int,
    width: int,
) -> None:
    """Copy a block from (`top`, `left`) of `source`, transposed, to (`row`, `column`) of `target`.

    Both arrays are C-contiguous and of one type.
    """
    if height < TILE or width < TILE:
        for j in range(width):
            for i in range(height):
                target[row + j, column + i] = source[top + i, left + j]
        return
    for right in range(0, width, TILE):
        j = min(right, width - TILE)  # the last tiles overlap their neighbours
        for down in range(0, height, TILE):
            i = min(down, height - TILE)
            _transpose_tile(source, top + i, left + j, target, row + j, column + i)


@large_kernel
def transpose_in_place(square: Array, spare: Array) -> None:
    """Transpose a square image by way of a `spare` tile: a second image would crowd the cache."""
    size = square.shape[0]
    tiled = size - size % TILE
    for top in range(0, tiled, TILE):
        for left in range(top, tiled, TILE):
            _transpose_tile(square, top, left, spare, 0, 0)
            if left > top:
                _transpose_tile(square, left, top, square, top, left)
            for i in range(TILE):
                for j in range(TILE):
                    square[unsigned(left + i), unsigned(top + j)] = spare[i, j]
    for row in range(tiled, size):
        for column in range(row):
            square[row, column], square[column, row] = square[column, row], square[row, column]
