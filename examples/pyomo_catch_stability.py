"""What does it cost to limit yearly changes in the cod catch in Sumaila's game?"""

import pyomo.environ as pyo

import optfish

m = optfish.to_pyomo("sumaila1997", "joint")
free = optfish.solve_pyomo(m)

m.largest_change = pyo.Param(initialize=0.1, mutable=True)
m.later_years = pyo.Set(initialize=list(m.years)[1:])


@m.Constraint(m.later_years)
def catch_rise(m, year):
    return m.cod_catch[year] <= (1 + m.largest_change) * m.cod_catch[year - 1]


@m.Constraint(m.later_years)
def catch_fall(m, year):
    return (1 - m.largest_change) * m.cod_catch[year - 1] <= m.cod_catch[year]


print(f"With no limit the joint present value is {free.total:.2f} billion NOK.")
for limit in (0.2, 0.1, 0.05):
    m.largest_change = limit
    stable = optfish.solve_pyomo(m)
    cost = free.total - stable.total
    print(f"A limit of {limit:.0%} a year on changes in the cod catch costs {cost:.2f} ({cost / free.total:.1%}).")
