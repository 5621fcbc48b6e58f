"""An exponential that compiles to vector code, which the C library's does not."""

import numpy as np
from llvmlite import ir

from napari_cpnr.core.jit import inlined
from napari_cpnr.core.lanes import WIDTH, Lanes

LOG2_E = 1.4426950408889634
LOWEST = np.float32(-60)
"""Weights under 2 to this power count as 0. That keeps slow subnormal numbers out of the sums."""
NOTHING = np.float32(-127)
"""The power for which `exp2` gives exactly 0."""

Terms = tuple[np.float32, ...]

# Adding this rounds to a whole number, which is left in the low bits with float32's bias.
_ROUNDER = 1.5 * 2**23 + 127
# A least-squares fit to 2ˣ from −½ to ½.
_POLYNOMIAL = (1, 0.69314686, 0.24022237, 0.055508935, 0.009671744, 0.0013218698)
TERMS: Terms = tuple(map(np.float32, (_ROUNDER, *_POLYNOMIAL)))
"""Pass these into a kernel: as constants they would be loaded afresh for every vector."""


@inlined
def exp2(power: np.float32, terms: Terms) -> np.float32:
    """2 to a `power` from `LOWEST` to 0, within 3 parts in 10⁷. Outside that it means nothing."""
    rounder, c0, c1, c2, c3, c4, c5 = terms
    shifted = np.float32(power + rounder)
    rest = power - (shifted - rounder)
    whole = np.uint32(shifted.view(np.uint32) << np.uint32(23)).view(np.float32)
    square = rest * rest  # pairs of terms need not wait for each other
    return whole * ((c0 + rest * c1) + square * ((c2 + rest * c3) + square * (c4 + rest * c5)))


def exp2_in_lanes(power: Lanes) -> Lanes:
    """As `exp2`."""
    c0, c1, c2, c3, c4, c5 = _POLYNOMIAL
    shifted, builder = power + _ROUNDER, power.builder
    rest = power - (shifted - _ROUNDER)
    bits = builder.bitcast(shifted.value, ir.VectorType(ir.IntType(32), WIDTH))
    whole = Lanes(
        builder, builder.bitcast(builder.shl(bits, bits.type([23] * WIDTH)), power.value.type)
    )
    return whole * (((((rest * c5 + c4) * rest + c3) * rest + c2) * rest + c1) * rest + c0)
