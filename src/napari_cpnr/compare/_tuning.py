"""Find the strength at which a filter removes a given share of the variance."""

import itertools
import math
import time
from collections.abc import Callable

import scipy  # its slow modules load on first use

from napari_cpnr.core.errors import InputError

_CLOSE = 0.0015
_FIRST_FACTOR, _LARGEST_FACTOR = 1.4, 4.0
_WEAKEST = 1e-12
_MOST_FAILURES, _DRAG = 6, 30
_STALLED, _WORSE = 0.002, 0.01


class Tuner:
    """Remembers every reading, so that a second target costs little."""

    def __init__(self, removed: Callable[[float], float], most_strength: float) -> None:
        self._removed, self._most = removed, most_strength
        self.readings: dict[float, float] = {}
        self._seconds: list[float] = []

    def strength_for(self, target: float) -> float:
        """The strength that comes closest, which may not be close."""
        if not self.readings:
            self._read(1.0)
        if not self._is_near(target) and not self._bracket(target):
            # A user's parameter may weaken the filter as it grows, so try the other way too.
            is_short = self.readings[self._closest(target)] < target
            if not self._widen(target, is_short):
                self._widen(target, not is_short)
        if not self._is_near(target) and (ends := self._bracket(target)):
            exact = {math.log(end): end for end in ends}

            def miss(logarithm: float) -> float:
                gap = self._read(exact.get(logarithm, math.exp(logarithm))) - target
                return 0.0 if abs(gap) < _CLOSE else gap

            scipy.optimize.brentq(miss, *exact, xtol=1e-3, maxiter=14, disp=False)
        return self._closest(target)

    def _read(self, strength: float) -> float:
        if strength not in self.readings:
            start = time.perf_counter()
            self.readings[strength] = self._removed(strength)
            self._seconds.append(max(time.perf_counter() - start, 0.005))
        return self.readings[strength]

    def _closest(self, target: float) -> float:
        return min(
            self.readings, key=lambda each: (round(abs(self.readings[each] - target), 4), each)
        )

    def _is_near(self, target: float) -> bool:
        return abs(self.readings[self._closest(target)] - target) < _CLOSE

    def _bracket(self, target: float) -> tuple[float, float] | None:
        for low, high in itertools.pairwise(sorted(self.readings)):
            if (self.readings[low] - target) * (self.readings[high] - target) < 0:
                return low, high
        return None

    def _widen(self, target: float, upwards: bool) -> bool:
        """Step outwards until the target is passed, or plainly will not be."""
        strength, factor, stalls = (max if upwards else min)(self.readings), _FIRST_FACTOR, 0
        first_miss, failures = abs(self.readings[strength] - target), 0
        while strength > _WEAKEST and not (upwards and strength >= self._most):
            last = self.readings[strength]
            further = min(strength * factor, self._most) if upwards else strength / factor
            try:
                now, strength = self._read(further), further
            except InputError:  # a user's function may have limits, so creep up on them
                if (failures := failures + 1) > _MOST_FAILURES:
                    break
                factor **= 0.5
                continue
            if self._is_near(target) or self._bracket(target):
                return True
            gained = abs(last - target) - abs(now - target)
            # Going up can be slow, so it ends where the filter acts and does no better. One that
            # seems not to act may only have large units: it ends when its runs begin to drag.
            stalls = stalls + 1 if upwards and gained < _STALLED and 0.05 < now < target else 0
            is_dragging = gained < _STALLED and self._seconds[-1] > max(
                _DRAG * min(self._seconds), 0.3
            )
            if stalls >= 2 or is_dragging or abs(now - target) > first_miss + _WORSE:
                break
            if not failures:
                factor = min(factor**1.5 if gained > _STALLED else factor**2, _LARGEST_FACTOR)
        return False
