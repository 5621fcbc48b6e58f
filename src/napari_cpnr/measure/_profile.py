"""Pixels sorted by their distance from an edge, and how uncertain that profile is.

The edge is cut into overlapping pieces along its length. What each piece's residuals would
do to the profile is one row of its scatter. So the uncertainty needs no model of the noise,
which may be correlated, depend on the signal, or have been through a filter.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse

from napari_cpnr.core.image import Array
from napari_cpnr.core.jit import kernel
from napari_cpnr.measure._fit import bell
from napari_cpnr.measure._results import Scatter

BIN_PX = 0.1
_SAMPLES_PER_BIN = 4
_PIECE_PX = 7  # several grains of noise
_PIECES = (8, 31)
_PIXELS_PER_NODE = 4
_FINEST_NODE_PX, _FAR_NODE_PX = 0.04, 0.2
_FAINT_NOISE = 1e-5
_MOST_LEVERAGE = 0.97


@dataclass(frozen=True)
class Profile:
    """`value` at each `position`, in bins of BIN_PX. `residual` is each pixel's noise."""

    position: Array
    value: Array
    scatter: Scatter
    residual: Array
    extra_variance: float

    def blur(self, frequency: Array) -> Array:
        """The transfer function of the binning itself."""
        box = np.sinc(frequency * BIN_PX) / np.sinc(frequency * BIN_PX / _SAMPLES_PER_BIN)
        return box * np.exp(-2 * (np.pi * frequency) ** 2 * self.extra_variance)

    def rows(self) -> Array:
        """The value and then its scatter, for a linear step to act on together."""
        return np.vstack([self.value, self.scatter.rows])


def bin_profile(
    distance: Array,
    values: Array,
    place: Array,
    *,
    length: float,
    width: float,
    is_ring: bool = False,
) -> Profile:
    """`place` runs from 0 to 1 along the edge, which is `length` long and `width` wide."""
    node, counts = _nodes(distance, values, width)
    # Each node sits at the centroid of its pixels, as they seldom fill it evenly.
    centre, mean = (np.bincount(node, part) / counts for part in (distance, values))
    offset = distance - centre[node]
    spread = np.bincount(node, offset * offset) / counts

    position = np.arange(np.ceil(centre[0] / BIN_PX), np.floor(centre[-1] / BIN_PX) + 1) * BIN_PX
    to_bins, blur = _interpolation(centre, position)
    value, scale = to_bins @ mean, max(width, 0.3)
    bend = np.abs(np.convolve(value - value.mean(), [1, -2, 1], "same"))  # where blur has an effect
    bend = (bend / (bend.max() or 1) + 1e-9) * bell(position / (2 * scale))
    extra = np.sum((blur + to_bins @ spread) * bend) / bend.sum()
    slope = ndimage.gaussian_filter1d(np.gradient(value, BIN_PX), 0.3 * scale / BIN_PX)
    offset *= np.interp(centre, position, slope)[node]
    residual = values - mean[node] - offset

    pieces = int(np.clip(length / _PIECE_PX, *_PIECES))
    sums, weights = np.zeros((2, pieces, len(counts)))
    _add_to_pieces(residual, node, place, pieces if is_ring else pieces - 1, sums, weights)
    # A node's mean takes up part of its pixels' noise, the more so the fewer pieces share it.
    leverage = np.minimum(np.sum((weights / counts) ** 2, axis=0), _MOST_LEVERAGE)
    rows = (to_bins @ (sums / (counts * np.sqrt(1 - leverage))).T).T
    # The fit of the centre or the angle has taken up some of the pieces' differences too.
    unfitted = 1 - (2 if is_ring else 1) / pieces
    usual = np.average(leverage, weights=counts * bell(centre / (2 * width + 1)) + 1e-12)
    freedom = max(pieces * (1 - usual) * unfitted, 2)
    residual /= np.sqrt(1 - 1 / ndimage.uniform_filter1d(counts + 0.05, 15))[node]
    return Profile(position, value, Scatter(rows / unfitted**0.5, freedom), residual, float(extra))


def _nodes(distance: Array, values: Array, width: float) -> tuple[Array, Array]:
    """Each pixel's node, and each node's count. They are finest at a sharp edge."""
    density = max(np.count_nonzero(np.abs(distance) < 1) / 2, 1)
    finest = max(min(_PIXELS_PER_NODE / density, width / 8, _FAR_NODE_PX), _FINEST_NODE_PX)
    some = np.arange(1, len(values) - 1, len(values) // 4096 + 1)
    roughness = np.abs(values[some - 1] - 2 * values[some] + values[some + 1])
    if np.percentile(roughness, 70) <= _FAINT_NOISE * np.ptp(values[some]):
        finest /= 4  # the error of the binning itself would be the larger
    stretched = np.clip(distance, -6 * width - 6, 6 * width + 6)
    stretched *= _FAR_NODE_PX / finest - 1
    stretched += distance
    cell = ((stretched - stretched.min()) / _FAR_NODE_PX).astype(np.intp)
    counts = np.bincount(cell)
    return (np.cumsum(counts > 0) - 1)[cell], counts[counts > 0]


def _interpolation(nodes: Array, position: Array) -> tuple[sparse.csr_array, Array]:
    """Each bin's mean of the straight lines between nodes, and the variance of their blur."""
    parts = (np.arange(_SAMPLES_PER_BIN) + 0.5) / _SAMPLES_PER_BIN - 0.5
    at = np.clip((position[:, None] + BIN_PX * parts).ravel(), nodes[0], nodes[-1])
    after = np.clip(np.searchsorted(nodes, at), 1, len(nodes) - 1)
    behind, ahead = at - nodes[after - 1], nodes[after] - at
    shares = np.r_[ahead, behind] / np.tile(ahead + behind, 2) / _SAMPLES_PER_BIN
    bins = np.tile(np.arange(len(at)) // _SAMPLES_PER_BIN, 2)
    matrix = sparse.csr_array(
        (shares, (bins, np.r_[after - 1, after])), (len(position), len(nodes))
    )
    return matrix, (ahead * behind).reshape(len(position), -1).mean(axis=1)


@kernel
def _add_to_pieces(
    residual: Array, node: Array, place: Array, spans: int, sums: Array, weights: Array
) -> None:
    """Share each pixel between two pieces, by weights whose squares sum to 1."""
    for pixel in range(len(node)):
        scaled = min(max(place[pixel], 0.0), 1 - 1e-9) * spans
        first = int(scaled)
        second, part = (first + 1) % len(sums), scaled - first
        norm = 1 / np.sqrt(part * part + (1 - part) ** 2)
        for piece, weight in ((first, (1 - part) * norm), (second, part * norm)):
            sums[piece, node[pixel]] += weight * residual[pixel]
            weights[piece, node[pixel]] += weight
