"""Has the NLP backends check each other."""

from collections.abc import Iterator

from optfish.engines.nlp.backends import installed_backends
from optfish.engines.profiles import Profile
from optfish.errors import InputError, NotSolvedError
from optfish.model.declaration import Model
from optfish.model.instructions import unroll
from optfish.studies.solve.study import solve

TOLERANCE = 1e-6
LONGEST_HORIZON, SHORTEST_HORIZON = 10, 3
# Pyomo writes out every operation of every year, and this many take a few seconds.
MOST_OPERATIONS = 30_000


def backend_checks(model: Model, profile: Profile) -> Iterator[tuple[str, float, float, float]]:
    """A name, each other backend's joint total, CasADi's, and the tolerance, over a horizon that is quick."""
    graph = model.graph
    inputs = [graph.x, graph.u, graph.x_next, graph.w, graph.p, graph.year]
    operations = len(unroll(inputs, [graph.smooth.dynamics, graph.smooth.payoffs, graph.smooth.outputs])[0])
    affordable = MOST_OPERATIONS // (operations * (1 if graph.discrete else 3 * profile.paths.steps_per_year))
    if affordable < SHORTEST_HORIZON:
        raise InputError("the model is too large for a quick comparison of backends.")
    # Backends are compared on the very same steps.
    profile = profile.with_even_steps()
    horizon = min(model.horizon, LONGEST_HORIZON, affordable)
    try:
        reference = solve(model, horizon=horizon, profile=profile).total
    except NotSolvedError:
        if horizon == model.horizon:
            raise
        raise InputError(f"no path of only {horizon} years was found on which to compare backends.") from None
    for backend in installed_backends():
        if backend != "casadi":
            total = solve(model, horizon=horizon, backend=backend, profile=profile).total
            yield f"{backend} against casadi, over {horizon} years", total, reference, TOLERANCE
