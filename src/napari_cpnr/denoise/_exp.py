"""An exponential that compiles to vector code, which the C library's does not."""

import numpy as np

from napari_cpnr.core.jit import inlined

LOG2_E = 1.4426950408889634
LOWEST = np.float32(-60)
"""Weights under 2 to this power count as 0. That keeps slow subnormal numbers out of the sums."""

# Adding this rounds to a whole number, which is left in the low bits with float32's bias.
_ROUNDER = np.float32(1.5 * 2**23 + 127)
# A least-squares fit to 2ˣ − 1 from −½ to ½.
_C1, _C2, _C3, _C4, _C5 = np.array(
    [0.69314686, 0.24022237, 0.055508935, 0.009671744, 0.0013218698], np.float32
)
_ONE = np.float32(1)


@inlined
def exp2(power: np.float32) -> np.float32:
    """2 to a `power` from `LOWEST` to 0, within 3 parts in 10⁷. Outside that it means nothing."""
    shifted = np.float32(power + _ROUNDER)
    rest = power - (shifted - _ROUNDER)
    whole = np.uint32(shifted.view(np.uint32) << np.uint32(23)).view(np.float32)
    return whole * (_ONE + rest * (_C1 + rest * (_C2 + rest * (_C3 + rest * (_C4 + rest * _C5)))))
