"""Ascent by the signs of the slopes alone (Riedmiller and Braun 1993), which needs no scale and passes kinks."""

import numpy as np


class Rprop:
    """Each entry has its own step, which grows while its slope keeps its sign and halves when that turns."""

    def __init__(self, shape: tuple[int, ...], first: float, largest: float) -> None:
        self.steps, self.signs, self.largest = np.full(shape, first), np.zeros(shape), largest

    def move(self, slopes: np.ndarray, may_grow: np.ndarray | bool = True) -> np.ndarray:
        signs = np.sign(np.nan_to_num(slopes))
        agreement = signs * self.signs
        self.steps *= np.where(agreement < 0, 0.5, np.where((agreement > 0) & may_grow, 1.2, 1))
        np.minimum(self.steps, self.largest, out=self.steps)
        self.signs = np.where(agreement < 0, 0, signs)
        return signs * self.steps

    def retreat(self, where: np.ndarray | bool = True) -> None:
        self.steps *= np.where(where, 0.5, 1)
        self.signs *= np.logical_not(where)
