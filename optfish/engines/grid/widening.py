"""What the box costs, and a wider one that would not."""

import dataclasses

import numpy as np

from optfish.engines.grid.axes import box_of, state_bounds
from optfish.engines.grid.probe import Probe, Trial, share_of_time
from optfish.errors import NotSolvedError

# How many times as wide a box to try, and narrower ones for equations that mean nothing so far out.
WIDER, LESS_WIDE = 8.0, (2.0, 1.2)
# A share of the discounted time that does not count, and a share of the busiest edge's time that does.
NO_TIME, SOME_OF_THE_BUSIEST = 1e-5, 0.02


def wider_box(box: np.ndarray, bounds: np.ndarray, factor: float) -> np.ndarray:
    """A lower bound is only approached, since a payoff such as a logarithm has no value on it."""
    (low, high), (floor, ceiling) = box.T, bounds.T
    floored, margin = np.isfinite(floor), (factor - 1) * (high - low) / 2
    origin = np.where(floored, floor, 0)
    lower = np.where(floored, origin + (low - origin) / factor**2, low - margin)
    higher = np.where(floored, origin + (high - origin) * factor, high + margin)
    return np.column_stack([lower, np.minimum(higher, ceiling)])


@dataclasses.dataclass
class BoxTrial:
    probe: Probe
    bounds: np.ndarray
    factor: float
    trial: Trial

    @classmethod
    def of(cls, probe: Probe, free: np.ndarray, factor: float = WIDER) -> "BoxTrial | None":
        """Moves the edges of the ``free`` axes. None if there is no room beyond any of them."""
        box = probe.grid.box
        model = probe.scheme.model
        # Even a range that must be kept may have been raised above a singularity.
        bounds = np.where(free[:, None], state_bounds(model), box_of(model))
        if (bounds == box).all():
            return None
        for tried in (factor, *LESS_WIDE):
            try:
                return cls(probe, bounds, tried, probe.trial(box=wider_box(box, bounds, tried)))
            except NotSolvedError as error:
                failure = error
        raise failure

    def needed_box(self, starts: np.ndarray) -> np.ndarray:
        """Each edge that the policy presses on moves as far as the policy goes when it is free to."""
        box, free_replies = self.probe.grid.box, self.trial.replies
        pressure = {
            (axis, side): max(
                share_of_time(replies, axis, side, box[axis, side], starts)
                for replies in (self.probe.replies, free_replies)
            )
            for axis, side in np.argwhere(self.bounds != box).tolist()
        }
        factors = [factor for factor in (2, 4, 8, 64, 512) if factor < self.factor] + [self.factor]
        boxes, needed = [wider_box(box, self.bounds, factor) for factor in factors], box.copy()
        for (axis, side), share in pressure.items():
            if share >= SOME_OF_THE_BUSIEST * max(pressure.values()):
                edges = [each[axis, side] for each in boxes]
                enough = (edge for edge in edges if share_of_time(free_replies, axis, side, edge, starts) < NO_TIME)
                on_floor = side == 0 and np.isfinite(self.bounds[axis, 0])
                on_floor &= self.probe.grid.spacings[axis].singularity is None
                needed[axis, side] = next(enough, self.bounds[axis, 0] if on_floor else edges[-1])
        return needed
