"""Figures of a model's equations."""

from optfish.drawing.curves import LINES, MAP
from optfish.drawing.gallery import Gallery
from optfish.studies.equations.result import EquationCurves

GALLERIES = {EquationCurves: Gallery[EquationCurves]({"lines": LINES, "map": MAP})}
