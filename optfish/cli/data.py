"""Commands that make a model from a user's data."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from optfish.cli import options as o
from optfish.errors import InputError


def _option(name: str, metavar: str, help: str) -> Any:
    return typer.Option(name, metavar=metavar, help=help, show_default=False)


Texts = list[str] | None
Out = Annotated[list[Path] | None, _option("--out", "PATH", "Save the model as .toml, or the result; repeatable.")]
Decimal = Annotated[
    str | None, _option("--decimal", "MARK", "point or comma, where a number such as 1,234 is unclear.")
]


def fit(
    data: Annotated[list[Path], typer.Argument(metavar="DATA...", help="CSV, TSV, xlsx or Standard Graphs XML files.")],
    model: Annotated[
        str,
        typer.Option("--model", metavar="MODEL", help="schaefer, fox, pella-tomlinson, or any model's name or file."),
    ] = "schaefer",
    method: Annotated[
        str | None, _option("--method", "NAME", "biomass or index; by default what the data allow.")
    ] = None,
    columns: Annotated[
        Texts, _option("--column", "ROLE=NAME", "The column of year, catch, biomass, index, ...")
    ] = None,
    units: Annotated[Texts, _option("--unit", "ROLE=UNIT", "A column's unit, such as catch=t.")] = None,
    years: Annotated[str | None, _option("--years", "FIRST-LAST", "Use only these years.")] = None,
    changes: Annotated[Texts, _option("--set", "NAME=VALUE", "Hold a parameter at a value, such as a price.")] = None,
    free: Annotated[Texts, _option("--free", "NAME", "Estimate this too, starting from any --set value.")] = None,
    fix: Annotated[Texts, _option("--fix", "NAME", "Hold this at the model's value.")] = None,
    stocks: Annotated[
        Texts, _option("--start", "STATE=VALUE", "A stock in the first year of a fit to an index.")
    ] = None,
    index_timing: Annotated[float, _option("--index-timing", "SHARE", "0.5 for an index of mid-year biomass.")] = 0.0,
    sheet: Annotated[str | None, _option("--sheet", "NAME", "Read only this sheet of a workbook.")] = None,
    decimal: Decimal = None,
    out: Out = None,
    as_json: o.Json = False,
) -> None:
    """Estimate a model's parameters from catches, with biomass or an abundance index."""
    _check_outputs(out, data)
    from optfish.studies import fit as study

    named: dict[str, list[str]] = {}
    for role, name in (o.split_assignment(text, "--column") for text in columns or ()):
        named.setdefault(role, []).append(name)
    result = study.fit(
        data,
        model,
        method=method,
        columns=named,
        units=_assignments(units, "--unit"),
        years=_span(years, "--years"),
        parameters=_numbers(changes, "--set"),
        free=_names(free),
        fix=_names(fix),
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
        Texts, _option("--table", "WHAT=FILE", "A file with an unusual name, as in numbers=out.csv.")
    ] = None,
    units: Annotated[Texts, _option("--unit", "WHAT=UNIT", "Such as numbers=millions or weights=g.")] = None,
    recent: Annotated[int, typer.Option(metavar="YEARS", help="How many of the last years to average over.")] = 3,
    recruitment: Annotated[
        str | None, _option("--recruitment", "CURVE", "beverton-holt, ricker or hockey-stick.")
    ] = None,
    years: Annotated[
        str | None, _option("--recruitment-years", "FIRST-LAST", "Fit only these years' recruits.")
    ] = None,
    fbar: Annotated[str | None, _option("--fbar", "FIRST-LAST", "The ages over which F is the mean.")] = None,
    plus_group: Annotated[
        bool | None, typer.Option("--plus-group/--no-plus-group", help="Whether the last age holds all older fish.")
    ] = None,
    fleets: Annotated[Texts, _option("--fleet", "NAME[=SHARE]", "Split F among fleets; repeat for each.")] = None,
    changes: Annotated[Texts, _option("--set", "NAME=VALUE", "Set a parameter, such as a price or a cost.")] = None,
    decimal: Decimal = None,
    out: Out = None,
    as_json: o.Json = False,
) -> None:
    """Turn a stock assessment into an age-structured model."""
    _check_outputs(out, [path])
    from optfish.studies import import_assessment as study

    with_shares = any("=" in text for text in fleets or ())
    shares = _assignments(fleets, "--fleet") if with_shares else {}
    result = study.import_assessment(
        path,
        tables=_assignments(tables, "--table"),
        recent=recent,
        recruitment=recruitment,
        recruitment_years=_span(years, "--recruitment-years"),
        fbar=_span(fbar, "--fbar"),
        plus_group=plus_group,
        fleets={name: o.parse_number(share, f"--fleet {name}") for name, share in shares.items()} or _names(fleets),
        units=_assignments(units, "--unit"),
        parameters=_numbers(changes, "--set"),
        decimal=decimal,
    )
    _check_outputs(out, [Path(table["file"]) for table in result.details["tables"]])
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
    return dict(o.split_assignment(text, flag) for text in texts or ())


def _numbers(texts: Texts, flag: str) -> dict[str, Any]:
    return {name: o.parse_numbers(value, f"{flag} {name}") for name, value in _assignments(texts, flag).items()}


def _names(texts: Texts) -> list[str]:
    return list(dict.fromkeys(name.strip() for text in texts or () for name in text.split(",")))


def _span(text: str | None, flag: str) -> tuple[int, int] | None:
    if text is None:
        return None
    found = re.fullmatch(r"\s*(\d{1,5})\s*[-:]\s*(\d{1,5})\s*", text)
    if not found or int(found[1]) > int(found[2]):
        raise InputError(
            f"{flag} {text}: expected the first and the last, such as {'5-10' if flag == '--fbar' else '1973-2005'}"
        )
    return int(found[1]), int(found[2])
