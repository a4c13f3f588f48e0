"""A user's script, which must pass ``mypy --strict``. That also refuses an ``ignore`` where there is no error."""

import optfish

path: optfish.PathResult = optfish.solve("sumaila1997", "nash", horizon=10)
share: float = path.payoffs["cod"] / path.total
error: float = path.certificate["error_estimate"]

game = optfish.compare("sumaila1997", ["joint", "nash"])
gain: float | None = game.cooperation_gain
joint: float = game.regimes["joint"]["total"]
if game.status is optfish.Status.APPROXIMATE:
    print(game.warnings)

best = optfish.policy("poudel2014", grid=15)
harvests: dict[str, float] = best(capelin=3000, cod=2000, herring=1000)
worth: float = best.value(best.reported_state)

runs = optfish.simulate("poudel2014", best, runs=100)
risks: dict[str, float] = {each.name: each.value for each in runs.findings() if each.role is optfish.Role.RISK}

table = optfish.sweep("sumaila1997", {"price_cod": [6, 7]}, run="solve", horizon=5)
table.save("sweep.csv")

try:
    optfish.solve("sumaila1997", "nsah")
except optfish.OptfishError as failure:
    advice: str = failure.advice


def slips() -> None:
    optfish.sovle("sumaila1997")  # type: ignore[attr-defined]
    optfish.solve("sumaila1997", horizn=3)  # type: ignore[call-arg]
    optfish.solve("sumaila1997", horizon="3")  # type: ignore[arg-type]
    optfish.sweep("sumaila1997", {"price_cod": [6, 7]}, horizn=3)  # type: ignore[call-arg]
    print(path.totl)  # type: ignore[attr-defined]
    print(game.cooperation_gian)  # type: ignore[attr-defined]
    print(path.certificate["eror_estimate"])  # type: ignore[typeddict-item]
