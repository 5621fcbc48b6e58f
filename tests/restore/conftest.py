import numpy as np
import pytest


@pytest.fixture(scope="session")
def drawn_line():
    """Uniform motion by other means than `motion_psf`: each point is shared among four pixels."""

    def draw(length, angle_deg):
        radius, angle = int(length / 2 + 2), np.radians(angle_deg)
        along = ((np.arange(1000) + 0.5) / 1000 - 0.5) * length
        pixels = np.arange(-radius, radius + 1)[:, None]
        down, across = (
            np.maximum(1 - np.abs(pixels - along * part), 0)
            for part in (np.sin(angle), np.cos(angle))
        )
        return down @ across.T / len(along)

    return draw
