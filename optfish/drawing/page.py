"""The report's page: the answer, then figures, tables, the certificate and the parameters."""

import base64
import hashlib
from html import escape
from importlib import resources
from typing import NamedTuple

import optfish
from optfish.results.about import parameter_table
from optfish.results.base import Result
from optfish.results.tables import Table, printable

PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{permissions}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>{title}</title>
<style>{style}</style>
</head>
<body>
<header><p class="kind">{kind}</p><h1>{title}</h1><p class="source">{source}</p></header>
<main>
{sections}
</main>
<footer>Made by optfish {version}.</footer>
{script}
</body>
</html>
"""


class Picture(NamedTuple):
    name: str
    caption: str
    svg: bytes


class Script(NamedTuple):
    """A section of the page, and the JavaScript that brings it to life."""

    markup: str
    code: str


def page(result: Result, pictures: list[Picture], explorer: Script | None) -> str:
    about = result.about
    sections = {
        "Answer": _answer(result),
        "Explorer": explorer.markup if explorer else "",
        "Figures": "\n".join(map(_figure, pictures)),
        "Tables": _tables(*result.tables()),
        "Certificate": _tables(result.certificate_table(), captions=False),
        "Parameters": _tables(parameter_table(about.get("parameters", {})), captions=False),
    }
    script = explorer.code if explorer else ""
    # The browser is told to fetch nothing, and to run no script but this one.
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return PAGE.format(
        permissions=f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'",
        title=_text(about.get("title") or result.heading or result.kind.capitalize()),
        kind=_text(" · ".join(filter(None, [result.kind, about.get("name")]))),
        source=_text(about.get("paper") or ""),
        style=resources.files(__package__).joinpath("report.css").read_text(encoding="utf-8"),
        sections="\n".join(
            f'<section id="{name.lower()}"><h2>{name}</h2>\n{body}\n</section>'
            for name, body in sections.items()
            if body
        ),
        version=optfish.__version__,
        script=script and f"<script>{script}</script>",
    )


def _text(text: str) -> str:
    return escape(printable(text))


def _answer(result: Result) -> str:
    answer = [f"<p>{_text(sentence.replace(' +- ', ' ± '))}</p>" for sentence in result.sentences()]
    return "\n".join([*answer, *(f'<p class="warning">Warning: {_text(line)}</p>' for line in result.warnings)])


def _figure(picture: Picture) -> str:
    """As an image, a figure shares no ids with the others and can run nothing."""
    image, caption = base64.b64encode(picture.svg).decode(), _text(picture.caption)
    return (
        f'<figure><img alt="{caption}" src="data:image/svg+xml;base64,{image}">'
        f"<figcaption>{caption} <code>--figure {picture.name}</code></figcaption></figure>"
    )


def _tables(*tables: Table, captions: bool = True) -> str:
    look = "table" if captions else "table uncaptioned"
    return "\n".join(f'<div class="{look}">{table.to_html()}</div>' for table in tables if table.rows)
