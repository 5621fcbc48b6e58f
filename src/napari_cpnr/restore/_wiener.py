"""The Wiener filter, for a slice whose surroundings are unknown."""

from dataclasses import dataclass

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.core.parallel import Progress
from napari_cpnr.restore._canvas import Canvas, roughness

_FEWEST_STEPS, _MOST_STEPS = 10, 60
_EASE = 0.03  # a preconditioner with a higher peak slows the first steps
_SETTLED = 2e-3  # of the misfit that the first guess had


@dataclass(frozen=True)
class Wiener:
    """Noise power over object power is ``balance · (2πf) ** exponent``, with f per pixel."""

    balance: float
    exponent: float

    def __call__(self, canvas: Canvas, progress: Progress) -> Array:
        return canvas.image(self.solve(canvas, progress)[0])

    def solve(
        self, canvas: Canvas, progress: Progress, most_steps: int = _MOST_STEPS
    ) -> tuple[Array, Array]:
        """The object, and the data with its unknown pixels filled in, both on the canvas."""
        rough = roughness(canvas.values.shape)
        ratio = np.clip(self.balance * rough.astype(float) ** (self.exponent / 2), 1e-12, 1e12)
        ratio = ratio.astype(np.float32)
        ratio[0, 0] = 0  # the mean is kept
        total = np.abs(canvas.otf) ** 2 + ratio
        # The less noise is allowed for, the further a poor guess rings.
        steps = int(np.clip(3.5 * self.balance**-0.3, _FEWEST_STEPS, most_steps))
        data = _completed(canvas, ratio / total, steps, progress)
        return canvas.filtered(data, canvas.otf.conj() / total), data


def _completed(canvas: Canvas, surprise: Array, steps: int, progress: Progress) -> Array:
    """The data, with the likeliest values of a blurred scene where it is unknown.

    Any other guess has detail that no blurred scene could, and the filter turns that into
    ringing (Reeves, 2005). `surprise` is the inverse of the data's power spectrum, and its
    quadratic form is minimised by preconditioned conjugate gradients.
    """
    data, unknown = canvas.values.copy(), np.flatnonzero(~canvas.known)
    ease = 1 / (surprise + np.float32(_EASE) * surprise.mean())
    scratch = np.zeros_like(data)

    def through(gain: Array, values: Array) -> Array:
        scratch.ravel()[unknown] = values
        return canvas.filtered(scratch, gain).ravel()[unknown].astype(np.float64)

    residual = -canvas.filtered(data, surprise).ravel()[unknown].astype(np.float64)
    direction, last, first = np.zeros_like(residual), 1.0, 0.0
    for step in range(steps):
        eased = through(ease, residual)
        misfit = float(np.sum(residual * eased))
        first = first or misfit
        if misfit <= max(_SETTLED**2 * first, 1e-25):
            break
        direction, last = eased + misfit / last * direction, misfit
        change = through(surprise, direction)
        curvature = float(np.sum(direction * change))
        if curvature <= 0:  # only rounding is left
            break
        data.ravel()[unknown] += misfit / curvature * direction
        residual -= misfit / curvature * change
        progress((step + 1) / steps)
    progress(1.0)
    return data
