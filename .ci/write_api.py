"""Writes docs/api.md from the public signatures and docstrings. With --check, fails if the page is out of date."""

import inspect
import re
import sys
import textwrap
from pathlib import Path

import optfish

PAGE = Path(__file__).parent.parent / "docs" / "api.md"
HEAD = """# API

These names are the public interface; other modules may change. A `model` is a `Model`, a shipped name or a path.
Every study returns a `Result`, whose findings are also attributes named like its [JSON keys](formats.md).
The classes take the keys of a [model file](model-files.md), which are also their attributes. A method or attribute that
the manual does not name, such as `Model.graph`, may change.
"""


def entry(name, thing, level):
    text = re.sub(r":\w+:`([^`]+)`", r"`\1`", inspect.cleandoc(thing.__doc__ or "")).replace("``", "`")
    if inspect.isclass(thing):
        members = [
            entry(f"{name}.{key}", member, level + 1)
            for key, member in vars(thing).items()
            if key in METHODS.get(name, ())
        ]
        return "\n\n".join(filter(None, [f"{'#' * level} {name}", text, *members]))
    signature = inspect.signature(thing)
    bare = [each.replace(annotation=each.empty) for key, each in signature.parameters.items() if key != "self"]
    call = f"{name}{signature.replace(parameters=bare, return_annotation=signature.empty)}"
    code = f"```py\n{textwrap.fill(call, 100, subsequent_indent='    ')}\n```"
    return "\n\n".join(filter(None, [f"{'#' * level} {name}", code, text]))


METHODS = {
    "Model": ("with_parameters", "with_shock", "with_start", "with_horizon", "without_noise", "extend", "save"),
    "Result": ("to_dict", "to_frame", "save", "plot"),
}
names = sorted(optfish.__all__, key=lambda name: (name[0].isupper(), name))
page = "\n\n".join([HEAD.rstrip(), *(entry(name, getattr(optfish, name), 2) for name in names)]) + "\n"
if "--check" not in sys.argv:
    PAGE.write_text(page, encoding="utf-8")
elif PAGE.read_text(encoding="utf-8") != page:
    sys.exit("docs/api.md is out of date; run python .ci/write_api.py")
