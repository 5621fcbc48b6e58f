"""What the simulated scanner scans, as solids. Their values are CT numbers, less their host's."""

import cmath
import math

from napari_cpnr.measure._catphan.layout import BAR_COUNTS, BAR_FREQUENCY_PER_MM, BAR_PLACES
from napari_cpnr.phantoms._cbct import INSERTS
from napari_cpnr.phantoms._solids import Solid

WATER_PER_MM = 0.02


def catphan_solids() -> list[Solid]:
    """Inserts about z = 0, bars about z = 30 mm, and nothing but water below z = −15 mm."""
    solids = [_solid("cylinder", 0, 0j, (150, 100, 100), 1000)]
    for hu, degrees in (*INSERTS, (-1000, -90)):
        solids.append(
            _solid("cylinder", 0, cmath.rect(58.7, math.radians(degrees)), (15, 6, 6), hu)
        )
    for centre, count, per_mm in zip(BAR_PLACES, BAR_COUNTS, BAR_FREQUENCY_PER_MM, strict=True):
        turn, across = math.degrees(cmath.phase(centre)), 1j * centre / abs(centre)
        for bar in range(count):
            place = complex(centre + across * (bar - (count - 1) / 2) / per_mm)
            solids.append(_solid("box", 30, place, (5, 0.25 / per_mm, 2.25), 1500, turn))
    return solids


def torso_solids() -> list[Solid]:
    """A chest, 330 by 220 mm, with its back towards +y."""
    solids = [
        _solid("cylinder", 0, 0j, (200, 110, 165), 900),  # fat
        _solid("cylinder", 0, 0j, (200, 100, 154), 140),  # muscle
        _solid("ellipsoid", 0, 4 - 32j, (60, 40, 36), 25, 20),  # heart
        _solid("cylinder", 0, 17 + 28j, (200, 11, 11), 160),  # aorta, with contrast medium
        _solid("cylinder", 0, -10 + 22j, (200, 4, 6), -1040),  # oesophagus
        _solid("cylinder", 0, 60j, (200, 16, 19), 660),  # spine, its marrow, and its process
        _solid("cylinder", 0, 60j, (200, 13.5, 16.5), -480),
        _solid("box", 0, 88j, (200, 9, 3), 560),
        _solid("cylinder", 0, -88j, (200, 5, 15), 460),  # sternum
        _solid("ellipsoid", 0, -92 + 22j, 5, 880),  # a nodule in a lung
        _solid("ellipsoid", 0, 10 - 42j, 7, -25),  # a faint one in the heart
    ]
    for side in (-1, 1):
        solids.append(_solid("ellipsoid", 0, side * 86 + 0j, (150, 66, 42), -880))
        for index, place in enumerate((68 - 12j, 74 + 30j, 98 - 28j, 104 + 4j, 84 - 44j, 82 + 46j)):
            radius = 3.2 - 0.4 * index
            vessel = complex(side * place.real, place.imag)
            solids.append(_solid("cylinder", 0, vessel, (40, radius, radius), 890))
        for degrees in (-68, -40, -12, 16, 44, 70):
            turn = math.radians(degrees)
            rib = complex(side * 143 * math.cos(turn), 90 * math.sin(turn))
            along = math.degrees(math.atan2(90 * math.cos(turn), -side * 143 * math.sin(turn)))
            solids.append(_solid("cylinder", 0, rib, (200, 4, 9), 600, along))
    return solids


def _solid(
    shape: str,
    z_mm: float,
    place: complex,
    half_mm: float | tuple[float, ...],
    hu: float,
    turn_deg: float = 0,
) -> Solid:
    half = half_mm if isinstance(half_mm, tuple) else (half_mm,) * 3
    return Solid(shape, (z_mm, place.imag, place.real), half, hu / 1000 * WATER_PER_MM, turn_deg)
