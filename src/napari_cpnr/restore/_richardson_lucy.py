"""Richardson–Lucy iteration, for a slice whose surroundings are unknown."""

from dataclasses import dataclass

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.core.parallel import Progress
from napari_cpnr.restore._canvas import Canvas, roughness

_PEDESTAL = 1e-4  # of the brightest value: it keeps the quotients clear of float32's rounding
_FAINTLY_SEEN = 0.02


@dataclass(frozen=True)
class RichardsonLucy:
    """`offset` is added to the data first, and taken off the result.

    The scene is built of Gaussians whose σ is `sieve_px` (Snyder and Miller, 1985). Stopping
    early cannot do that job for motion, which leaves all noise across its path undamped.
    """

    iterations: int
    sieve_px: float
    offset: float

    def __call__(self, canvas: Canvas, progress: Progress) -> Array:
        lowest, highest = canvas.level - canvas.scale, canvas.level + canvas.scale
        offset = max(self.offset, -lowest)
        unit = max(highest + offset, 1e-45)
        data = canvas.values * np.float32(canvas.scale / unit)
        data += np.float32((canvas.level + offset) / unit + _PEDESTAL)
        sieve = np.exp(-np.minimum(self.sieve_px**2 / 2 * roughness(data.shape), 30))
        otf = canvas.otf * sieve
        flipped, known = otf.conj(), canvas.known.astype(np.float32)

        # Each pixel answers only to the data that saw it (Bertero and Boccacci, 2005).
        seen = canvas.filtered(known, flipped)
        pace = 1 / np.maximum(seen, np.float32(_FAINTLY_SEEN))
        floor = np.float32(_PEDESTAL / 10)
        # From a flat start, the first step gives this.
        scene = np.maximum(canvas.filtered(data, flipped), floor)
        for step in range(1, self.iterations):
            progress(step / self.iterations)
            excess = canvas.filtered(scene, otf)
            np.divide(data, np.maximum(excess, floor, out=excess), out=excess)
            excess -= 1
            excess *= known
            change = canvas.filtered(excess, flipped)
            change *= pace
            change += 1
            scene *= np.maximum(change, np.float32(1e-3), out=change)
            np.maximum(scene, np.float32(1e-12), out=scene)  # subnormal numbers are slow
        scene = canvas.filtered(scene, sieve)
        progress(1.0)
        rows, columns = canvas.image_shape
        counts = np.maximum(scene[:rows, :columns] - np.float32(_PEDESTAL), 0)
        return counts * np.float64(unit) - offset
