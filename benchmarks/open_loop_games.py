"""Counts how many textbook games get an open-loop equilibrium on default settings, and what they cost.

usage: open_loop_games.py FIRST_SEED LAST_SEED

The games are those of ordinary_fisheries.py. Times are CPU seconds, with loading and building included.
"""

import statistics
import sys
import tempfile
import time
from pathlib import Path

from ordinary_fisheries import fishery

import optfish


def outcome(path: Path) -> tuple[str, str]:
    """``exact``, ``approximate`` or ``failed``, and the gain that is left or the reason."""
    try:
        result = optfish.solve(path, "nash")
    except optfish.NotSolvedError as error:
        return "failed", error.reason
    if result.status == "solved":
        return "exact", ""
    found = result.certificate
    own = max(gain["gain_over_payoff"] for gain in found["player_gains"].values())
    return (
        "approximate",
        f"{found['approximate']}: {found['gain_over_stakes']:.2g} of all payoffs, {own:.2g} of one's own",
    )


def main(first: int, last: int) -> None:
    seconds: dict[str, dict[int, float]] = {"exact": {}, "approximate": {}, "failed": {}}
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(first, last + 1):
            choices, text = fishery(seed)
            path = Path(folder) / f"fishery-{seed}.toml"
            path.write_text(text)
            started = time.process_time()
            kind, detail = outcome(path)
            seconds[kind][seed] = time.process_time() - started
            game = " ".join(str(choices[key]) for key in ("control", "web", "market"))
            steps = "yearly" if choices["yearly"] else "continuous"
            print(f"{seed:4} {seconds[kind][seed]:5.1f} s  {kind:11}  {steps} {game}  {detail}".rstrip(), flush=True)
    for kind, times in seconds.items():
        spread = (
            f"; median {statistics.median(times.values()):.1f} s, most {max(times.values()):.1f} s" if times else ""
        )
        print(f"{kind}: {len(times)}{spread}", *(times if kind != "exact" else ()))


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]))
