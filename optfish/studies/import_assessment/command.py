"""The command ``import-assessment``."""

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


def import_assessment(
    path: Annotated[
        Path,
        typer.Argument(
            metavar="PATH", help="A Lowestoft folder or index file, a folder or workbook of tables, or a long table."
        ),
    ],
    tables: Annotated[
        Texts, o.option("--table", metavar="WHAT=FILE", help="A file with an unusual name, as in numbers=out.csv.")
    ] = None,
    units: Annotated[
        Texts, o.option("--unit", metavar="WHAT=UNIT", help="Such as numbers=millions or weights=g.")
    ] = None,
    recent: Annotated[int, typer.Option(metavar="YEARS", help="How many of the last years to average over.")] = 3,
    recruitment: Annotated[
        str | None,
        o.option("--recruitment", metavar="CURVE", help="beverton-holt, ricker, hockey-stick, best or average."),
    ] = None,
    years: Annotated[
        str | None, o.option("--recruitment-years", metavar="FIRST-LAST", help="Fit only these years' recruits.")
    ] = None,
    recruitment_lag: Annotated[
        int, typer.Option(metavar="N", help="Years to recruitment beyond the first age: 1 for autumn spawners.")
    ] = 0,
    autocorrelation: Annotated[
        bool | None, typer.Option("--autocorrelation/--no-autocorrelation", help="Whether year classes come in runs.")
    ] = None,
    blim: o.Blim = None,
    btrigger: o.Btrigger = None,
    fbar: Annotated[
        str | None, o.option("--fbar", metavar="FIRST-LAST", help="The ages over which F is the mean.")
    ] = None,
    plus_group: Annotated[
        bool | None, typer.Option("--plus-group/--no-plus-group", help="Whether the last age holds all older fish.")
    ] = None,
    fleets: Annotated[
        Texts, o.option("--fleet", metavar="NAME[=SHARE]", help="Split F among fleets; repeat for each.")
    ] = None,
    changes: Annotated[
        Texts, o.option("--set", metavar="NAME=VALUE", help="Set a parameter, such as a price or a cost.")
    ] = None,
    decimal: Decimal = None,
    stock: Stock = None,
    out: Out = None,
    as_json: o.Json = False,
) -> None:
    """Turn a stock assessment into an age-structured model."""
    check_model_outputs(out, [path])
    with_shares = any("=" in text for text in fleets or ())
    shares = parse_assignments(fleets, "--fleet") if with_shares else {}
    result = optfish.import_assessment(
        path,
        tables=parse_assignments(tables, "--table"),
        recent=recent,
        recruitment=recruitment,
        recruitment_years=o.parse_span(years, "--recruitment-years"),
        recruitment_lag=recruitment_lag,
        autocorrelation=autocorrelation,
        blim=blim,
        btrigger=btrigger,
        fbar=o.parse_span(fbar, "--fbar", "5-10"),
        plus_group=plus_group,
        fleets={name: o.parse_number(share, f"--fleet {name}") for name, share in shares.items()}
        or o.parse_names(fleets),
        units=parse_assignments(units, "--unit"),
        parameters=parse_named_numbers(changes, "--set"),
        decimal=decimal,
        stock=stock,
    )
    check_model_outputs(out, [Path(table["file"]) for table in result.sources])
    o.deliver(result, out, as_json)
    remind_to_save(out, as_json)


COMMANDS = {"import-assessment": import_assessment}
