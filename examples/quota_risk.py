"""How does the floor on Iceland's cod quota change the risk of collapse? All floors meet the same random futures."""

import optfish

iceland = optfish.load("stefansson1994")
for floor in (140, 165, 190, 220):
    runs = optfish.simulate(iceland.with_parameters(minimum_catch=floor), runs=10_000, seed=1)
    risk, error = runs.summary["collapse_probability"], runs.standard_errors["collapse_probability"]
    print(f"A floor of {floor} kt: collapse in {risk:.1%} +- {error:.1%} of the runs")
