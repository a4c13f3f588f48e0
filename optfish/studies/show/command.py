"""The commands ``list`` and ``show``."""

from optfish.console import options as o


def list_models(as_json: o.Json = False) -> None:
    """List the models that ship with optfish."""
    from optfish.files import read_toml, shipped_folder
    from optfish.results.tables import Table

    # Not through the catalog, which would load numpy and CasADi for the sake of a few titles.
    titles = dict(sorted((path.stem, read_toml(path)["title"]) for path in shipped_folder("models").glob("*.toml")))
    if as_json:
        o.print_json({"models": list(titles), "titles": titles})
    else:
        print(Table("Models (see one with: optfish show NAME)", ["", ""], list(titles.items())).to_text())


def show(model: o.ModelName, changes: o.Set = None, stocks: o.Start = None, as_json: o.Json = False) -> None:
    """Show a model's parameters with their sources, and its states, players and regimes."""
    from optfish.model.scope import has_choice
    from optfish.results.about import describe, parameter_table, structure_tables
    from optfish.results.tables import printable
    from optfish.studies.regimes import regime_names
    from optfish.studies.simulate.rules import rule_names

    loaded = o.load_model(model, changes, stocks)
    about = describe(loaded)
    choices = {"regimes": regime_names(loaded) if has_choice(loaded) else [], "rules": rule_names(loaded)}
    if as_json:
        parts = {"controls": list(loaded.controls), "players": list(loaded.players), "horizon": loaded.horizon}
        o.print_json(about | parts | choices | {"states": loaded.graph.states.unpack(loaded.initial_state)})
        return
    timing = f"{loaded.time.capitalize()} time; {loaded.horizon} years from year {loaded.first_year}."
    if loaded.period:
        timing += f" The equations repeat every {'year' if loaded.period == 1 else f'{loaded.period:g} years'}."
    head = [": ".join(filter(None, [loaded.name, loaded.title])), loaded.paper, loaded.standing, timing]
    tables = [
        table.to_text() for table in (parameter_table(about["parameters"]), *structure_tables(loaded)) if table.rows
    ]
    foot = [f"{kind.capitalize()}: {', '.join(names)}" for kind, names in choices.items() if names]
    if not has_choice(loaded):
        foot.append("There is nothing to choose. The model is for `simulate`, `steady` and `equations`.")
    print(printable("\n\n".join(["\n".join(filter(None, head)), *tables, "\n".join(foot)])))


COMMANDS = {"list": list_models, "show": show}
