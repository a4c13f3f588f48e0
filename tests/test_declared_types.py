"""What type checkers and readers are told of a model's keys is what it takes at run time."""

import ast
import inspect
import re
import runpy

import pytest
from conftest import ROOT

import optfish
from optfish.model.parts import Part


@pytest.mark.parametrize("kind", [optfish.Model, *Part.__subclasses__()])
def test_each_field_is_in_the_typed_signature_and_the_docstring(kind):
    nodes = ast.walk(ast.parse(inspect.getsource(kind)))
    (signature,) = (node for node in nodes if isinstance(node, ast.arguments) and node.kwonlyargs)
    required = {key.arg: not default for key, default in zip(signature.kwonlyargs, signature.kw_defaults, strict=True)}
    assert required == {name: field.is_required() for name, field in kind.model_fields.items()}
    assert set(re.findall(r"^(\w+)\n    ", inspect.getdoc(kind), re.MULTILINE)) == set(kind.model_fields)


def test_the_typed_script_runs():
    assert runpy.run_path(str(ROOT / "tests" / "user_scripts" / "declare_a_model.py"))["risks"] == ["low"]
