"""The report's page: the answer, then figures, tables, the certificate and the parameters."""

import base64
import hashlib
from html import escape
from importlib import resources

import optfish
from optfish.output.about import parameter_table
from optfish.output.figures.catalogue import drawings_of
from optfish.output.figures.drawing import draw, render
from optfish.output.report.explorer import explorer
from optfish.output.results.base import Result
from optfish.output.results.policy import Policy
from optfish.output.tables import Table, printable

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


def page(result: Result) -> str:
    about = result.about
    sections = {
        "Answer": _answer(result),
        "Explorer": explorer(result) if isinstance(result, Policy) else "",
        "Figures": _figures(result),
        "Tables": _tables(*result.tables()),
        "Certificate": _tables(result.certificate_table(), captions=False),
        "Parameters": _tables(parameter_table(about.get("parameters", {})), captions=False),
    }
    script = _asset("interpolation.js") + _asset("explorer.js") if sections["Explorer"] else ""
    # The browser is told to fetch nothing, and to run no script but this one.
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return PAGE.format(
        permissions=f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'",
        title=_text(about.get("title") or result.heading or result.kind.capitalize()),
        kind=_text(" · ".join(filter(None, [result.kind, about.get("name")]))),
        source=_text(about.get("paper") or ""),
        style=_asset("report.css"),
        sections="\n".join(
            f'<section id="{name.lower()}"><h2>{name}</h2>\n{body}\n</section>'
            for name, body in sections.items()
            if body
        ),
        version=optfish.__version__,
        script=script and f"<script>{script}</script>",
    )


def _asset(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


def _text(text: str) -> str:
    return escape(printable(text))


def _answer(result: Result) -> str:
    # Hints about the command line are of no use to whoever is sent the page.
    sentences = [sentence for sentence in result.sentences() if not sentence.startswith("--")]
    answer = [f"<p>{_text(sentence.replace(' +- ', ' ± '))}</p>" for sentence in sentences]
    return "\n".join([*answer, *(f'<p class="warning">Warning: {_text(line)}</p>' for line in result.warnings)])


def _figures(result: Result) -> str:
    parts, drawings = [], drawings_of(result)
    for kind, drawing in drawings.items():
        if drawing.in_report and drawing.repeats not in drawings:
            # As an image, a figure shares no ids with the others and can run nothing.
            image = base64.b64encode(render(draw(result, kind), "svg")).decode()
            parts.append(
                f'<figure><img alt="{_text(drawing.caption)}" src="data:image/svg+xml;base64,{image}">'
                f"<figcaption>{_text(drawing.caption)} <code>--figure {kind}</code></figcaption></figure>"
            )
    return "\n".join(parts)


def _tables(*tables: Table, captions: bool = True) -> str:
    look = "table" if captions else "table uncaptioned"
    return "\n".join(f'<div class="{look}">{table.to_html()}</div>' for table in tables if table.rows)
