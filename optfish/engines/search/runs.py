"""Takes futures through a stage, under a network or a simple rule. Each block's numbers are its own, so the number of
threads changes nothing."""

import dataclasses
import math
import threading
from collections.abc import Mapping, Sequence

import numpy as np

from optfish.engines.search.futures import PAIRS, FutureBlocks, Span
from optfish.engines.search.kernel import Program, run_blocks
from optfish.engines.search.stage import RULE_NUMBERS, SearchStage
from optfish.native.lanes import LANES
from optfish.native.threads import in_threads, thread_count

# Fewer steps than this take less time than waking a thread.
STEPS_FOR_A_THREAD = 400
Numbers = Mapping[str, np.ndarray]


@dataclasses.dataclass(frozen=True)
class Objective:
    """What each part of a stage's gain counts."""

    multiplier: float = 0.0
    earning: float = 1.0
    penalising: float = 0.0


@dataclasses.dataclass(frozen=True)
class RunTotals:
    """Arrays are indexed by block first and by lane last."""

    totals: np.ndarray
    gradient: np.ndarray
    """Of each run's objective, in the network's weights."""
    record: dict[str, np.ndarray]
    """Each indexed by block, step, entry and lane."""

    @property
    def payoffs(self) -> np.ndarray:
        return self.totals[:, :-4]

    @property
    def risks(self) -> np.ndarray:
        return self.totals[:, -4]

    @property
    def penalties(self) -> np.ndarray:
        return self.totals[:, -2]

    @property
    def objectives(self) -> np.ndarray:
        return self.totals[:, -1]

    @property
    def score(self) -> float:
        """The mean objective, or minus infinity if some run has none."""
        mean = float(self.objectives.mean())
        return mean if np.isfinite(mean) else -np.inf


def by_pair(values: np.ndarray) -> np.ndarray:
    """The means of the antithetic pairs, which are independent of each other, along the last axis."""
    means = np.moveaxis(values[..., :PAIRS] + values[..., PAIRS:], 0, -2) / 2
    return means.reshape(*means.shape[:-2], -1)


def standard_error(pairs: np.ndarray) -> float:
    return float((pairs - pairs[0]).std(ddof=1) / np.sqrt(len(pairs)))


def _aligned_zeros(*shape: int) -> np.ndarray:
    """With a last axis of lanes, each row of which fills one line of the processor's cache."""
    size = math.prod(shape) * LANES
    numbers = np.zeros(size + LANES)
    first = -numbers.ctypes.data // 8 % LANES
    return numbers[first : first + size].reshape(*shape, LANES)


class StageRunner:
    """``numbers`` has what the stage is given, apart from what the span knows."""

    def __init__(self, stage: SearchStage, span: Span, numbers: Numbers) -> None:
        self.stage, self.span, self._tapes = stage, span, threading.local()
        by_step = {"weights": span.weights, "end_weights": span.end_weights, "risk_weight": span.shares[:, None]}
        by_step |= {"length": np.array([span.length]), "noise_length": span.noise_lengths[:, None]}
        by_step["next_weight"] = np.r_[span.counted(span.discounting)[1:], 0][:, None]
        given = [
            np.broadcast_to({**numbers, **by_step}[name], (span.steps, symbols.numel()))
            for name, symbols in stage.given.items()
        ]
        self.constants = stage.routines.constants(np.hstack([span.parameters, *given]), span.years)

    def run(
        self,
        futures: FutureBlocks,
        objective: Objective,
        *,
        weights: np.ndarray | None = None,
        rule: np.ndarray | None = None,
        back: bool = False,
        record: Sequence[str] = (),
    ) -> RunTotals:
        """Under the network's ``weights`` or the ``rule``. With ``back`` the slopes are found too."""
        stage, (blocks, steps) = self.stage, futures.noise.shape[:2]
        program = self._program(objective, weights, rule)
        places = [
            np.arange(stage.slots.size)[stage.slots[name]] if name in stage.slots else np.arange(0) for name in record
        ]
        recorded = np.concatenate([np.arange(0), *places])
        totals = np.zeros((blocks, len(stage.graph.players) + 4, LANES))
        gradient = _aligned_zeros(blocks, *(program.weights.T.shape if back else (0, 0)))
        kept = np.empty((blocks, steps, len(recorded), LANES))

        def run_piece(piece: slice) -> None:
            tape = self._tape(steps + 1 if back else 1)
            run_blocks(
                program,
                futures.starts[piece],
                futures.noise[piece],
                tape,
                totals[piece],
                gradient[piece],
                recorded,
                kept[piece],
            )

        count = max(min(thread_count(), blocks, blocks * steps * (1 + 2 * back) // STEPS_FOR_A_THREAD), 1)
        pieces = [slice(blocks * piece // count, blocks * (piece + 1) // count) for piece in range(count)]
        list(in_threads(run_piece, pieces) if count > 1 else map(run_piece, pieces))
        parts = np.split(kept, np.cumsum([len(each) for each in places]), axis=2)
        return RunTotals(totals, gradient.swapaxes(1, 2), dict(zip(record, parts, strict=False)))

    def _tape(self, length: int) -> np.ndarray:
        tapes = vars(self._tapes)
        if str(length) not in tapes:
            tapes[str(length)] = _aligned_zeros(length, self.stage.slots.size)
        return tapes[str(length)]

    def _program(self, objective: Objective, weights: np.ndarray | None, rule: np.ndarray | None) -> Program:
        stage, deciding = self.stage, "observe" if rule is None else "rule"
        names = deciding, "step", "narrow", "step back", f"{deciding} back"
        numbers = np.zeros(RULE_NUMBERS * stage.graph.controls.size) if rule is None else rule.ravel()
        slots = (
            "x",
            "noise",
            "multiplier",
            "units",
            "cut",
            "short",
            "next",
            "totals",
            "next_slopes",
            "slopes",
            "unit_slopes",
        )
        return Program(
            np.array([stage.address.get(name, 0) for name in names], dtype=np.uintp),
            self.constants,
            np.concatenate([[objective.multiplier, objective.earning, objective.penalising], numbers]),
            np.zeros((0, 0)) if weights is None else weights,
            stage.hidden,
            *(stage.slot(name) if name in stage.slots else stage.slots["x"].stop for name in slots),
        )
