"""The command ``fit``."""

from pathlib import Path
from typing import Annotated

import typer

import optfish
from optfish.console import options as o
from optfish.console.data_options import (
    Decimal,
    Out,
    Stock,
    Texts,
    check_model_outputs,
    parse_assignments,
    parse_named_numbers,
    remind_to_save,
)


def fit(
    data: Annotated[list[Path], typer.Argument(metavar="DATA...", help="CSV, TSV, xlsx or Standard Graphs XML files.")],
    model: Annotated[
        str,
        typer.Option("--model", metavar="MODEL", help="schaefer, fox, pella-tomlinson, or any model's name or file."),
    ] = "schaefer",
    method: Annotated[
        str | None,
        o.option("--method", metavar="NAME", help="biomass, index or state-space; by default one of the first two."),
    ] = None,
    priors: Annotated[
        Texts, o.option("--prior", metavar="NAME=MEDIAN,CV", help="A prior for a state-space fit, such as r=0.3,0.5.")
    ] = None,
    columns: Annotated[
        Texts, o.option("--column", metavar="ROLE=NAME", help="The column of year, catch, biomass, index, ...")
    ] = None,
    units: Annotated[Texts, o.option("--unit", metavar="ROLE=UNIT", help="A column's unit, such as catch=t.")] = None,
    years: Annotated[str | None, o.option("--years", metavar="FIRST-LAST", help="Use only these years.")] = None,
    changes: Annotated[
        Texts, o.option("--set", metavar="NAME=VALUE", help="Hold a parameter at a value, such as a price.")
    ] = None,
    free: Annotated[
        Texts, o.option("--free", metavar="NAME", help="Estimate this too, starting from any --set value.")
    ] = None,
    fix: Annotated[Texts, o.option("--fix", metavar="NAME", help="Hold this at the model's value.")] = None,
    stocks: Annotated[
        Texts, o.option("--start", metavar="STATE=VALUE", help="A stock in the first year of a fit to an index.")
    ] = None,
    index_timing: Annotated[
        float, o.option("--index-timing", metavar="SHARE", help="0.5 for an index of mid-year biomass.")
    ] = 0.0,
    sheet: Annotated[
        str | None, o.option("--sheet", metavar="NAME", help="Read only this sheet of a workbook.")
    ] = None,
    decimal: Decimal = None,
    stock: Stock = None,
    out: Out = None,
    as_json: o.Json = False,
) -> None:
    """Estimate a model's parameters from catches, with biomass or an abundance index."""
    check_model_outputs(out, data, refitted=model)
    named: dict[str, list[str]] = {}
    for role, name in (o.split_assignment(text, "--column") for text in columns or ()):
        named.setdefault(role, []).append(name)
    result = optfish.fit(
        data,
        model,
        method=method,
        columns=named,
        units=parse_assignments(units, "--unit"),
        years=o.parse_span(years, "--years"),
        parameters=parse_named_numbers(changes, "--set"),
        free=o.parse_names(free),
        fix=o.parse_names(fix),
        start=parse_named_numbers(stocks, "--start"),
        index_timing=index_timing,
        sheet=sheet,
        decimal=decimal,
        stock=stock,
        priors=parse_named_numbers(priors, "--prior"),
    )
    o.deliver(result, out, as_json)
    remind_to_save(out, as_json)


COMMANDS = {"fit": fit}
