"""Commands that make a model from a user's data."""

from pathlib import Path
from typing import Annotated, Any

import typer

import optfish
from optfish.cli import options as o
from optfish.errors import InputError

Texts = list[str] | None
Out = Annotated[
    list[Path] | None, o.option("--out", metavar="PATH", help="Save the model as .toml, or the result; repeatable.")
]
Decimal = Annotated[
    str | None, o.option("--decimal", metavar="MARK", help="point or comma, where a number such as 1,234 is unclear.")
]


def fit(
    data: Annotated[list[Path], typer.Argument(metavar="DATA...", help="CSV, TSV, xlsx or Standard Graphs XML files.")],
    model: Annotated[
        str,
        typer.Option("--model", metavar="MODEL", help="schaefer, fox, pella-tomlinson, or any model's name or file."),
    ] = "schaefer",
    method: Annotated[
        str | None, o.option("--method", metavar="NAME", help="biomass or index; by default what the data allow.")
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
    out: Out = None,
    as_json: o.Json = False,
) -> None:
    """Estimate a model's parameters from catches, with biomass or an abundance index."""
    _check_outputs(out, data)
    named: dict[str, list[str]] = {}
    for role, name in (o.split_assignment(text, "--column") for text in columns or ()):
        named.setdefault(role, []).append(name)
    result = optfish.fit(
        data,
        model,
        method=method,
        columns=named,
        units=_assignments(units, "--unit"),
        years=o.parse_span(years, "--years"),
        parameters=_numbers(changes, "--set"),
        free=o.parse_names(free),
        fix=o.parse_names(fix),
        start=_numbers(stocks, "--start"),
        index_timing=index_timing,
        sheet=sheet,
        decimal=decimal,
    )
    o.deliver(result, out, as_json)
    _remind(out, as_json)


def import_assessment(
    path: Annotated[
        Path,
        typer.Argument(metavar="PATH", help="A Lowestoft folder or index file, or a folder of year-by-age tables."),
    ],
    tables: Annotated[
        Texts, o.option("--table", metavar="WHAT=FILE", help="A file with an unusual name, as in numbers=out.csv.")
    ] = None,
    units: Annotated[
        Texts, o.option("--unit", metavar="WHAT=UNIT", help="Such as numbers=millions or weights=g.")
    ] = None,
    recent: Annotated[int, typer.Option(metavar="YEARS", help="How many of the last years to average over.")] = 3,
    recruitment: Annotated[
        str | None, o.option("--recruitment", metavar="CURVE", help="beverton-holt, ricker or hockey-stick.")
    ] = None,
    years: Annotated[
        str | None, o.option("--recruitment-years", metavar="FIRST-LAST", help="Fit only these years' recruits.")
    ] = None,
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
    out: Out = None,
    as_json: o.Json = False,
) -> None:
    """Turn a stock assessment into an age-structured model."""
    _check_outputs(out, [path])
    with_shares = any("=" in text for text in fleets or ())
    shares = _assignments(fleets, "--fleet") if with_shares else {}
    result = optfish.import_assessment(
        path,
        tables=_assignments(tables, "--table"),
        recent=recent,
        recruitment=recruitment,
        recruitment_years=o.parse_span(years, "--recruitment-years"),
        fbar=o.parse_span(fbar, "--fbar", "5-10"),
        plus_group=plus_group,
        fleets={name: o.parse_number(share, f"--fleet {name}") for name, share in shares.items()}
        or o.parse_names(fleets),
        units=_assignments(units, "--unit"),
        parameters=_numbers(changes, "--set"),
        decimal=decimal,
    )
    _check_outputs(out, [Path(table["file"]) for table in result.details["sources"]])
    o.deliver(result, out, as_json)
    _remind(out, as_json)


def _check_outputs(paths: list[Path] | None, inputs: list[Path]) -> None:
    from optfish.files import check_writable
    from optfish.output.results.base import SUFFIXES
    from optfish.output.results.model_file import is_model_file

    for path in paths or ():
        if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
            raise InputError(f"--out {path}: this would overwrite the data")
        if not is_model_file(path) and path.suffix.lower() not in SUFFIXES:
            raise InputError(f"--out {path}: end it in .toml for the model, or in one of {', '.join(SUFFIXES)}")
        check_writable(path)


def _remind(paths: list[Path] | None, as_json: bool) -> None:
    if not paths and not as_json:
        o.note("Nothing was saved. Add --out MODEL.toml to keep the model for the other commands.")


def _assignments(texts: Texts, flag: str) -> dict[str, str]:
    return o.last_of_each([o.split_assignment(text, flag) for text in texts or ()], flag)


def _numbers(texts: Texts, flag: str) -> dict[str, Any]:
    return {name: o.parse_numbers(value, f"{flag} {name}") for name, value in _assignments(texts, flag).items()}
