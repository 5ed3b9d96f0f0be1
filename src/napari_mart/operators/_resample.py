"""Resampling a line by whole vectors.

The compiler would look up each value by itself. Here one shuffle picks a vector of them.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen, config
from numba.extending import intrinsic

from .._arguments import Array
from .._compile import kernel, unsigned

_FEATURES = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
_BYTES = 64 if "+avx512f" in _FEATURES else 32 if "+avx2" in _FEATURES else 16  # in a register
_PERMUTES = {
    "<16 x float>": "llvm.x86.avx512.permvar.sf.512",
    "<8 x double>": "llvm.x86.avx512.permvar.df.512",
    "<8 x float>": "llvm.x86.avx2.permps",
}

MARGIN = 32
"""How many zeros a line needs before it, and twice as many places after: they spare all tests."""


def _permute(builder: Any, window: Any, order: Any) -> Any:
    """Return the lanes of a `window` in an `order`."""
    if name := _PERMUTES.get(str(window.type)):
        kind = ir.FunctionType(window.type, [window.type, order.type])
        permute = cgutils.get_or_insert_function(builder.module, kind, name)
        return builder.call(permute, [window, order])
    values = window.type(None)
    for lane in map(ir.IntType(32), range(window.type.count)):
        value = builder.extract_element(window, builder.extract_element(order, lane))
        values = builder.insert_element(values, value, lane)
    return values


def _emit_vector(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """Add up, for each lane's interval, the cells that it meets, each times its overlap."""
    source, target, at, start, step, cells, speck, squared = arguments
    kind, bits = signature.args[0], signature.args[0].dtype.bitwidth
    lanes = 8 * _BYTES // bits
    real = ir.VectorType(context.get_value_type(kind.dtype), lanes)
    whole = ir.VectorType(ir.IntType(bits), lanes)

    def spread(value: Any) -> Any:
        first = builder.insert_element(ir.VectorType(value.type, lanes)(None), value, at.type(0))
        return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), lanes)(None))

    def address(array: Any, index: Any) -> Any:
        data = context.make_array(kind)(context, builder, array).data
        return builder.bitcast(builder.gep(data, [index]), real.as_pointer())

    def least(first: Any, second: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", first, second), first, second)

    def share(overlap: Any, cell: Any) -> Any:
        window = builder.load(address(source, builder.add(base, cell)), align=1, typ=real)
        values = _permute(builder, window, order)
        weight = builder.select(squared, builder.fmul(overlap, overlap), overlap)
        counts = builder.fcmp_ordered(">", overlap, spread(speck))
        return builder.select(counts, builder.fmul(weight, values, flags=["contract"]), real(None))

    base, one = builder.fptosi(start, at.type), real([1.0] * lanes)
    offset = builder.fsub(start, builder.sitofp(base, start.type))
    steps = builder.fmul(spread(step), real([float(lane) for lane in range(lanes)]))
    edges = builder.fadd(spread(offset), steps)
    order = builder.fptosi(edges, whole)
    fractions = builder.fsub(edges, builder.sitofp(order, real))
    order = builder.and_(order, whole([lanes - 1] * lanes))
    total = cgutils.alloca_once(builder, real)
    builder.store(share(least(builder.fsub(one, fractions), spread(step)), at.type(0)), total)
    ends = builder.fadd(fractions, spread(step))
    with cgutils.for_range(builder, cells, start=at.type(1)) as loop:
        left = builder.fsub(ends, spread(builder.sitofp(loop.index, start.type)))
        builder.store(builder.fadd(builder.load(total), share(least(left, one), loop.index)), total)
    builder.store(builder.load(total), address(target, at), align=1)


def _vector_signature(
    typing_context: Any,
    source: Any,
    target: Any,
    at: Any,
    start: Any,
    step: Any,
    cells: Any,
    speck: Any,
    squared: Any,
) -> Any:
    real, index = source.dtype, types.intp
    return types.void(source, source, index, real, real, index, real, types.boolean), _emit_vector


_resample_vector = intrinsic(_vector_signature)


@kernel
def resample(
    source: Array, size: int, target: Array, count: int, start: Any, step: Any, squared: bool
) -> None:
    """Integrate `size` cells, which follow a `MARGIN`, over `count` intervals from `start` on."""
    real, lanes = source.dtype.type, _BYTES // source.itemsize
    for i in range(MARGIN):
        source[unsigned(MARGIN + size + i)] = 0
    # So many intervals start within one vector of cells. Other lanes are written over later.
    useful = min(int((lanes - 1.01) / step) + 1, lanes)
    cells, speck = int(np.ceil(step)) + 1, real(max(800 * np.finfo(real).eps, 1e-9))
    at = 0
    while at < count:
        edge = start + MARGIN + step * real(at)
        _resample_vector(source, target, at, edge, step, cells, speck, squared)
        at += useful
