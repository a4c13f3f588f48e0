"""Commands that describe models."""

from typing import Annotated

import optfish
from optfish.cli import options as o


def list_models(as_json: o.Json = False) -> None:
    """List the models that ship with optfish."""
    from optfish.catalog import shipped_titles
    from optfish.output.tables import Table

    titles = shipped_titles()
    if as_json:
        o.print_json({"models": list(titles), "titles": titles})
    else:
        print(Table("Models (see one with: optfish show NAME)", ["", ""], list(titles.items())).to_text())


def show(model: o.ModelName, changes: o.Set = None, stocks: o.Start = None, as_json: o.Json = False) -> None:
    """Show a model's parameters with their sources, and its states, players and regimes."""
    from optfish.output.about import describe, parameter_table, structure_tables
    from optfish.output.tables import printable
    from optfish.studies.regimes import regime_names
    from optfish.studies.simulation.rules import rule_names

    loaded = o.load_model(model, changes, stocks)
    about = describe(loaded)
    choices = {"regimes": regime_names(loaded), "rules": rule_names(loaded)}
    if as_json:
        parts = {"controls": list(loaded.controls), "players": list(loaded.players), "horizon": loaded.horizon}
        o.print_json(about | parts | choices | {"states": loaded.graph.states.unpack(loaded.initial_state)})
        return
    timing = f"{loaded.time.capitalize()} time; {loaded.horizon} years from year {loaded.first_year}."
    head = [": ".join(filter(None, [loaded.name, loaded.title])), loaded.paper, loaded.standing, timing]
    tables = [
        table.to_text() for table in (parameter_table(about["parameters"]), *structure_tables(loaded)) if table.rows
    ]
    foot = [f"{kind.capitalize()}: {', '.join(names)}" for kind, names in choices.items() if names]
    print(printable("\n\n".join(["\n".join(filter(None, head)), *tables, "\n".join(foot)])))


def equations(
    model: o.ModelName,
    vary: Annotated[
        list[str], o.option("--vary", metavar="NAME=LO:HI:N", help="A state, control or parameter; repeatable.")
    ],
    of: Annotated[
        list[str] | None,
        o.option("--of", metavar="[LABEL=]EXPRESSION", help="What to evaluate; growth, outputs and payoff by default."),
    ] = None,
    hold: o.Hold = None,
    changes: o.Set = None,
    stocks: o.Start = None,
    out: o.Out = None,
    as_json: o.Json = False,
) -> None:
    """Tabulate and draw a model's own equations, such as its growth or cost curves."""
    o.check_outputs(out)
    values = o.once_each([o.parse_values(text, "--vary") for text in vary], "--vary")
    chosen = o.once_each([o.parse_labelled(text) for text in of or ()], "--of")
    loaded = o.load_model(model, changes, stocks)
    o.deliver(optfish.equations(loaded, values, chosen, hold=o.parse_states(hold, "--hold")), out, as_json)
