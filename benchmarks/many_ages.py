"""Age-structured models of any size, each with sums over all ages in other places."""

import numpy as np

KINDS = ("recruitment", "payoff", "predation", "game", "continuous")


def model_text(kind: str, ages: int, horizon: int = 30) -> str:
    total = f"(sum(n)/{ages})"
    recruits, survival = f"2*{total}/(0.3+{total})", f"exp(-{2 / ages}-F)"
    fleets, time = {"fleet": ("F", "sqrt(F*sum(n))")}, "discrete"
    if kind == "payoff":
        recruits, fleets = "1.0", {"fleet": ("F", "sum(F*n)*(1-0.5*sum(F*n)/" + f"{ages})-{0.05 * ages}*F")}
    elif kind == "predation":
        survival = f"exp(-0.02-0.1*{total}/(1+{total})-F)"
    elif kind == "game":
        survival = f"exp(-{2 / ages}-F-G)"
        fleets = {"north": ("F", "sqrt(F*sum(n))"), "south": ("G", "0.8*sqrt(G*sum(n))")}
    equation = f'next = "[{recruits}, n[0:-1]*{survival}]"'
    if kind == "continuous":
        time, equation = "continuous", f'drift = "0.4*n*(1-0.5*n-0.5*{total})-F*n"'
    lines = ["format = 1", f'time = "{time}"', f"horizon = {horizon}", "[states.n]", equation]
    lines.append(f"initial = {np.exp(-3 * np.arange(ages) / ages).round(4).tolist()}")
    for player, (control, payoff) in fleets.items():
        lines += [f"[controls.{control}]", f"bounds = [0, {0.15 if kind == 'game' else 1}]", f'player = "{player}"']
        lines += [f"[players.{player}]", f'payoff = "{payoff}"', "discount_rate = 0.05"]
    return "\n".join(lines) + "\n"
