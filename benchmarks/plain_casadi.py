"""Sumaila's game as one would write it by hand in CasADi: the yardstick for optfish's path engine.

It shares no code with optfish, so it also checks the answers.
"""

import casadi as ca
import numpy as np

N0 = np.array([0.46, 0.337, 0.298, 0.223, 0.117, 0.061, 0.033] + [0.009] * 9)
W0 = np.array([0.3, 0.6, 1, 1.4, 1.83, 2.26, 3.27, 4.27, 5.78, 7.96, 9.79, 11.53, 13.84, 15.24, 16.34, 16.34])
GAIN = np.array([0.21, 0.25, 0.3, 0.35, 0.45, 0.562, 0.744, 0.826, 1, 1.4, 1.4, 1.45, 1.45, 1.45, 1.5])
V = np.array([0.012, 0.018, 0.021, 0.022])
OPTIONS = {"print_time": False, "ipopt": {"sb": "yes", "print_level": 0, "bound_relax_factor": 0}}


def cost(effort):
    return ((effort + 1e-9) ** 1.01 - 1e-9**1.01) / 1.01


def three_regimes(price_capelin=0.6, years=20):
    """The joint, Nash and cod-only totals."""
    cod, capelin = ca.SX.sym("cod", 33, years), ca.SX.sym("capelin", 5, years)
    n0, w0, c0 = ca.DM(N0), ca.DM(W0), ca.DM([240, 163, 78, 38])
    cod_rows, capelin_rows, cod_profit, capelin_profit = [], [], 0, 0
    for t in range(years):
        e, n, w, f, c = cod[0, t], cod[1:17, t], cod[17:, t], capelin[0, t], capelin[1:, t]
        spawners = ca.dot(w0[6:], n0[6:])
        density = 1.5 / (1 + 0.5 * (ca.dot(V[2:], c[2:]) / 4.467) ** -1.2)
        eaten = 1.235 * density * ca.dot(w, n) / ca.dot(V, c)
        caught = ca.vertcat(ca.DM.zeros(4), 0.068 * n[4:] * e)
        aged = ca.vertcat(5 * spawners / (1 + spawners), 0.81 * n0[:14], 0.81 * (n0[14] + n0[15]))
        cod_rows += [n + caught - aged, w - ca.vertcat(0.3, w0[:15] + GAIN * (0.6 * density + 0.4))]
        capelin_rows += [c[0] - 360, c[1:] * (1 + eaten) + ca.DM([0, 1, 1]) * 0.175 / 0.043 * f - 0.535 * c0[:3]]
        cod_profit += 0.935**t * (6.78 * ca.dot(w, caught) - 0.21 * cost(e))
        capelin_profit += 0.935**t * (price_capelin * 0.175 * f - 0.01 * cost(f))
        n0, w0, c0 = n, w, c
    x, y = ca.vec(cod), ca.vec(capelin)
    x_start, y_start = np.tile(np.r_[4, N0, W0], years), np.tile([0, 360, 130, 50, 15], years)
    x_low, y_low = np.zeros(33 * years), np.tile([0, 0, 0, 0, 0.5], years)

    def solver(variables, given, profit, rows):
        return ca.nlpsol("s", "ipopt", {"x": variables, "p": given, "f": -profit, "g": ca.vertcat(*rows)}, OPTIONS)

    both = solver(ca.vertcat(x, y), ca.SX(0, 1), cod_profit + capelin_profit, cod_rows + capelin_rows)
    common = {"x0": np.r_[x_start, y_start], "lbx": np.r_[x_low, y_low], "lbg": 0, "ubg": 0}
    joint = both(**common)
    alone = both(**common, ubx=np.r_[x_low + np.inf, np.tile([0] + [np.inf] * 4, years)])
    cod_reply, capelin_reply = solver(x, y, cod_profit, cod_rows), solver(y, x, capelin_profit, capelin_rows)
    x_now, y_now = alone["x"][: 33 * years], alone["x"][33 * years :]
    for _ in range(50):
        second = capelin_reply(x0=y_now, p=x_now, lbx=y_low, lbg=0, ubg=0)
        first = cod_reply(x0=x_now, p=second["x"], lbx=x_low, lbg=0, ubg=0)
        change = max(float(ca.norm_inf((first["x"] - x_now)[::33])), float(ca.norm_inf((second["x"] - y_now)[::5])))
        x_now, y_now = first["x"], second["x"]
        if change < 1e-5:
            break
    return [-float(joint["f"]), -float(first["f"] + second["f"]), -float(alone["f"])]
