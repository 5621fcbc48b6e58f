"""Total-variation deconvolution, by the alternating direction method of multipliers."""

from dataclasses import dataclass

import numpy as np

from napari_cpnr.core.image import Array
from napari_cpnr.core.jit import kernel
from napari_cpnr.core.parallel import Progress, part
from napari_cpnr.restore._canvas import Canvas, roughness
from napari_cpnr.restore._wiener import Wiener

_START_STEPS, _START_SHARE = 32, 0.45
_RELAXATION = 1.7
_REFILL_EVERY = 3


@dataclass(frozen=True)
class TotalVariation:
    """Minimises ``½ Σ (psf ∗ x − data)² + weight · Σ |∇x|``, from the result of `start`.

    `coupling` ties the gradient to its shrunk copy. It sets only how fast the steps converge.
    """

    weight: float
    coupling: float
    iterations: int
    start: Wiener

    def __call__(self, canvas: Canvas, progress: Progress) -> Array:
        scene, data = self.start.solve(canvas, part(progress, 0, _START_SHARE), _START_STEPS)
        progress = part(progress, _START_SHARE, 1)
        coupling, unknown = np.float32(self.coupling), np.flatnonzero(~canvas.known)
        total = np.abs(canvas.otf) ** 2 + coupling * roughness(scene.shape)
        data_gain, prior_gain = canvas.otf.conj() / total, coupling / total
        prior_gain[0, 0] = 0
        threshold = np.float32(min(self.weight / self.coupling / canvas.scale, 1e6))
        down, across = (np.roll(scene, -1, axis) - scene for axis in (0, 1))
        from_data = canvas.forward(data) * data_gain
        for step in range(self.iterations):
            spectrum = canvas.forward(_pull(scene, down, across, threshold))
            spectrum *= prior_gain
            spectrum += from_data
            if step % _REFILL_EVERY == _REFILL_EVERY - 1:
                # Unknown data is taken to be what the scene predicts, so it has no say.
                predicted = canvas.back(spectrum * canvas.otf).ravel()[unknown]
                data.ravel()[unknown] += _RELAXATION * (predicted - data.ravel()[unknown])
                from_data = canvas.forward(data)
                from_data *= data_gain
            scene = canvas.back(spectrum)
            progress((step + 1) / self.iterations)
        return canvas.image(scene)


@kernel
def _pull(scene: Array, down: Array, across: Array, threshold: np.float32) -> Array:
    """Updates the state, and returns minus the divergence of the gradient that is wanted.

    `down` and `across` hold the shrunk gradient plus its multiplier, as shrinking parts them.
    """
    rows, columns = scene.shape
    one, relaxation, tiny = np.float32(1), np.float32(_RELAXATION), np.float32(1e-30)
    pull = np.zeros_like(scene)
    right, wanted_down = np.empty(columns, np.float32), np.empty(columns, np.float32)
    wanted_across = np.empty(columns + 1, np.float32)
    for row in range(rows):
        here, below, y, x = scene[row], scene[(row + 1) % rows], down[row], across[row]
        following, after = here[1:], wanted_across[1:]
        for i in range(np.uint64(columns - 1)):
            right[i] = following[i]
        right[-1] = here[0]
        for i in range(np.uint64(columns)):
            kept = max(one - threshold / np.sqrt(y[i] * y[i] + x[i] * x[i] + tiny), np.float32(0))
            new_y = y[i] + relaxation * (below[i] - here[i] - kept * y[i])
            new_x = x[i] + relaxation * (right[i] - here[i] - kept * x[i])
            size = np.sqrt(new_y * new_y + new_x * new_x + tiny)
            kept = max(one - threshold / size, np.float32(0))
            y[i], x[i] = new_y, new_x
            wanted_down[i], after[i] = (kept + kept - one) * new_y, (kept + kept - one) * new_x
        wanted_across[0] = wanted_across[-1]
        this_row, next_row = pull[row], pull[(row + 1) % rows]
        for i in range(np.uint64(columns)):
            this_row[i] += wanted_across[i] - after[i] - wanted_down[i]
        for i in range(np.uint64(columns)):
            next_row[i] += wanted_down[i]
    return pull
