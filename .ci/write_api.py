"""Writes docs/api.md from the public signatures and docstrings. With --check, fails if the page is out of date."""

import inspect
import re
import sys
import textwrap
from pathlib import Path

import optfish

PAGE = Path(__file__).parent.parent / "docs" / "api.md"
HEAD = """# API

These names are the public interface; other modules may change. Every study returns a `Result`, whose attributes are
named like its [JSON keys](formats.md). The parts of a model take the keys of a [model file](model-files.md), which are
also their attributes. A method or attribute that the manual does not name, such as `Model.graph`, may change.

All of these have type annotations, so an editor or `mypy` can point out a misspelt function, argument or field.
"""
METHODS = {
    "Model": (
        *("with_parameters", "with_shock", "with_start", "with_horizon", "with_rule", "without_noise"),
        *("extend", "save"),
    ),
    "Result": ("findings", "to_dict", "to_frame", "save", "plot"),
    "Policy": ("__call__", "at", "value", "values"),
}


def markdown(docstring):
    """From NumPy's style: a title that is underlined with dashes starts a section."""
    text = re.sub(r":\w+:`([^`]+)`", r"`\1`", inspect.cleandoc(docstring or "")).replace("``", "`")
    summary, *rest = re.split(r"^(\w+)\n-{3,}\n", text, flags=re.M)
    blocks = [summary.strip()]
    for title, body in zip(rest[::2], rest[1::2], strict=True):
        blocks += [f"**{title}**", f"```pycon\n{body.strip()}\n```" if title == "Examples" else items(body)]
    return "\n\n".join(blocks)


def items(body):
    found = re.findall(r"^(\S.*)\n?((?:[ ].*\n?)*)", body, re.M)
    return "\n".join(f"- `{name}`" + (f": {' '.join(meaning.split())}" if meaning else "") for name, meaning in found)


def entry(name, thing, level):
    heading = f"{'#' * level} {name}".replace("__", r"\_\_")
    if inspect.isclass(thing):
        members = [entry(f"{name}.{key}", getattr(thing, key), level + 1) for key in METHODS.get(name, ())]
        return "\n\n".join([heading, markdown(thing.__doc__), *members])
    signature = inspect.signature(thing)
    bare = [each.replace(annotation=each.empty) for key, each in signature.parameters.items() if key != "self"]
    call = f"{name}{signature.replace(parameters=bare, return_annotation=signature.empty)}"
    code = f"```py\n{textwrap.fill(call, 100, subsequent_indent='    ')}\n```"
    return "\n\n".join([heading, code, markdown(thing.__doc__)])


names = sorted(optfish.__all__, key=lambda name: (name[0].isupper(), name))
page = "\n\n".join([HEAD.rstrip(), *(entry(name, getattr(optfish, name), 2) for name in names)]) + "\n"
if "--check" not in sys.argv:
    PAGE.write_text(page, encoding="utf-8")
elif PAGE.read_text(encoding="utf-8") != page:
    sys.exit("docs/api.md is out of date; run python .ci/write_api.py")
