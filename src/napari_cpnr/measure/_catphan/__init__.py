"""The Catphan analysis. `find` places named ROIs, and `analysis` measures at them.

Places in a slice are complex numbers x + iy, in mm from the centre of its first pixel.
"""
