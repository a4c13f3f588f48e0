"""Are the stated errors true? Sets each beside the true error, on default settings.

    python errors.py                                every known answer, and all the ordinary fisheries
    python errors.py hotelling "fin-*"              these models only
    python errors.py --seeds 0-9 --command policy   these ordinary fisheries only

The right values come from ``tests/known_answers`` and ``ordinary_references.csv``. All errors are printed as shares
of the right value. Exits 1 if fewer than 95 in 100 of the answers are within their stated errors.
"""

import argparse
import csv
import signal
import statistics
import sys
import tempfile
import time
from dataclasses import dataclass
from fnmatch import fnmatch
from functools import partial
from pathlib import Path

from ordinary_fisheries import fishery

import optfish
from optfish.errors import InputError, NotSolvedError

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent / "tests"))

from known_answers import ANSWERS, KnownAnswer, Truth  # noqa: E402

TARGET = 0.95
# A stated error is of use if it is within this factor of the true one, or too small to matter.
NEAR, SMALL = 10, 1e-4


@dataclass(frozen=True)
class Measurement:
    right: float
    value: float
    error: float
    stated: float
    accuracy: float
    control_error: float | None

    @property
    def covered(self):
        return self.error <= self.stated + self.accuracy

    @property
    def resolved(self):
        """Whether the reference is good enough to tell the size of the true error."""
        return self.error > 2 * self.accuracy

    @property
    def useful(self):
        return self.stated <= NEAR * max(self.error, self.accuracy) or self.stated < SMALL

    def __str__(self):
        controls = "" if self.control_error is None else f"{self.control_error:.1e}"
        verdict = "MISSED" if not self.covered else "" if self.useful else "loose"
        errors = f"{self.error:9.1e}{self.stated:9.1e}{self.accuracy:10.0e}{controls:>10}"
        return f"{self.right:15.8g}{self.value:15.8g}{errors}  {verdict:6}"


def run(answer, path):
    """The value, its stated error in money, and the first controls."""
    model = optfish.load(path).with_parameters(**answer.parameters).with_start(**answer.start)
    if answer.command == "policy":
        point = optfish.policy(model, answer.regime, at=answer.at, ranges=answer.box).points[0]
        return point["value"], point["error_estimate"], point["controls"]
    result = optfish.solve(model, answer.regime)
    controls = {name: result.data[name].values.flat[0] for name in model.controls}
    return result.total, result.certificate.get("error_estimate", 0) * abs(result.total), controls


def measure(answer, path):
    right, right_controls = answer.right()
    value, stated, controls = run(answer, path)
    error = max(right - value, 0) if answer.at_least else abs(value - right)
    gaps = [abs(controls[name] - best) / (abs(best) or 1) for name, best in right_controls.items()]
    return Measurement(right, value, error / abs(right), stated / abs(right), answer.accuracy, max(gaps, default=None))


def ordinary_cases(seeds, folder):
    with (HERE / "ordinary_references.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if seeds is None or int(row["seed"]) in seeds]
    for row in rows:
        path = folder / f"fishery-{row['seed']}.toml"
        path.write_text(fishery(int(row["seed"]))[1])
        yield KnownAnswer(path.stem, row["command"], partial(Truth, float(row["value"])), float(row["accuracy"])), path


def chosen_cases(options, folder):
    everything = not options.names and options.seeds is None
    cases = [
        (answer, answer.path)
        for answer in ANSWERS
        if everything or any(fnmatch(answer.model, name) for name in options.names)
    ]
    if everything or options.seeds is not None:
        cases += ordinary_cases(options.seeds, folder)
    return [
        (answer, path)
        for answer, path in cases
        if options.command in (None, answer.command) and options.regime in (None, answer.regime)
    ]


def seed_list(text):
    spans = [part.split("-") for part in text.split(",")]
    return {seed for span in spans for seed in range(int(span[0]), int(span[-1]) + 1)}


def out_of_time(*_):
    raise TimeoutError("out of time")


def summarise(measured, unanswered):
    if measured:
        covered, useful = sum(row.covered for row in measured), sum(row.useful for row in measured)
        count, ratios = len(measured), [row.stated / row.error for row in measured if row.resolved]
        print(f"\nWithin the stated error: {covered} of {count}, {covered / count:.0%} (target {TARGET:.0%})")
        print(f"Stated error within {NEAR} times the true one, or under {SMALL:g}: {useful / count:.0%}")
        if ratios:
            print(f"Median of stated over true: {statistics.median(ratios):.2g}, of the {len(ratios)} that can be told")
    for kind, reasons in unanswered.items():
        print(f"{kind.capitalize()}: {len(reasons)}", *(f"  {reason}" for reason in reasons), sep="\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", help='known answers to run, by model; "*" is all of them')
    parser.add_argument("--seeds", type=seed_list, help="ordinary fisheries to run, such as 0-9,20")
    parser.add_argument("--command", choices=["solve", "policy"])
    parser.add_argument("--regime", choices=["joint", "nash"])
    parser.add_argument("--seconds", type=int, default=120, help="a case that takes longer has failed")
    options = parser.parse_args()
    signal.signal(signal.SIGALRM, out_of_time)
    measured, unanswered = [], {"refused": [], "failed": [], "crashed": []}
    with tempfile.TemporaryDirectory() as folder:
        cases = chosen_cases(options, Path(folder))
        if not cases:
            parser.error("no case matches")
        print(f"{'':42}{'right':>15}{'found':>15}{'true':>9}{'stated':>9}{'reference':>10}{'controls':>10}")
        for answer, path in cases:
            clock = time.perf_counter()
            signal.alarm(options.seconds)
            try:
                measured.append(outcome := measure(answer, path))
            except Exception as error:
                failed = isinstance(error, NotSolvedError | TimeoutError)
                outcome = "refused" if isinstance(error, InputError) else "failed" if failed else "crashed"
                unanswered[outcome].append(f"{answer.label}: {type(error).__name__}: {error}")
            signal.alarm(0)
            print(f"{answer.label:42}{outcome!s:>76}{time.perf_counter() - clock:6.1f} s", flush=True)
    summarise(measured, unanswered)
    return int(not measured or sum(row.covered for row in measured) < TARGET * len(measured))


if __name__ == "__main__":
    sys.exit(main())
