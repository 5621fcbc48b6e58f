"""How a guide and the lines share the vote of guided CPNR."""

from dataclasses import dataclass

import numpy as np

# The guide's share at edges, at some of its shares in flat areas. The lines have the rest. The
# first is where half of the variance goes; below it both voters fade.
_IN_FLATS, _AT_EDGES = (0.3, 0.55, 0.8, 1.0), (0.4, 0.65, 0.93, 1.0)
_LEAST_BOUND, _BOUND_PER_SHARE = 1.8, 3.7
_LINES_ALONE = 0.5  # the fall in σ that their full step gives, roughly


@dataclass(frozen=True)
class Guidance:
    """The shares of each voter's change that a pixel takes.

    Attributes
    ----------
    guide_in_flats, guide_at_edges
        Of its distance from the guide, away from the guide's edges and at them.
    lines_at_edges, lines_alone
        Of the lines' step, at the guide's edges and where the guide is overruled.
    most_move_sigmas
        No pixel moves further than this, in units of its σ.
    """

    guide_in_flats: float
    guide_at_edges: float
    lines_at_edges: float
    lines_alone: float
    most_move_sigmas: float

    @classmethod
    def of(cls, share: float) -> "Guidance":
        """All follow from the guide's share in flat areas, which is at most 1."""
        share = min(share, 1.0)
        fading = min(share / _IN_FLATS[0], 1)
        at_edges = float(np.interp(share, _IN_FLATS, _AT_EDGES))
        values = (
            share,
            fading * at_edges,
            fading * (1 - at_edges),
            min(share / _LINES_ALONE, 1),
            max(_LEAST_BOUND, _BOUND_PER_SHARE * share),
        )
        return cls(*(round(value, 4) for value in values))
