"""Writes the right joint values of the ordinary fisheries to ``ordinary_references.csv``, for ``errors.py``.

usage: ordinary_references.py [SEED ...]

Seeds 0 to 49 by default; the rows of other seeds are kept. An accuracy is a share of its value.
"""

import csv
import sys
from pathlib import Path

from ordinary_economy import Economy
from ordinary_paths import path_value
from ordinary_policies import policy_value

TABLE = Path(__file__).with_suffix(".csv")
SOLVERS = {"policy": policy_value, "solve": path_value}


def main(seeds):
    rows = list(csv.reader(TABLE.read_text().splitlines()))[1:] if TABLE.exists() else []
    figures = {(int(seed), command): rest for seed, command, *rest in rows}
    for seed in seeds:
        for command, solver in SOLVERS.items():
            value, accuracy = solver(Economy(seed))
            figures[seed, command] = [f"{value:.10g}", f"{accuracy:.1e}"]
            print(seed, command, *figures[seed, command], flush=True)
        lines = [",".join([str(number), command, *rest]) for (number, command), rest in sorted(figures.items())]
        TABLE.write_text("\n".join(["seed,command,value,accuracy", *lines, ""]))


if __name__ == "__main__":
    main([int(seed) for seed in sys.argv[1:]] or range(50))
