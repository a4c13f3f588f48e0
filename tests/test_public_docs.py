"""What users' editors see: docstrings whose examples run, and types that catch a slip."""

import ast
import collections
import doctest
import functools
import inspect
import json
import re
import subprocess
import sys

import pytest
from conftest import ROOT

import optfish

SOURCES = sorted((ROOT / "optfish").rglob("*.py"))


def public_things():
    """Each name of the package, and each method at the class that first has it."""
    found = {name: getattr(optfish, name) for name in optfish.__all__}
    for kind in [each for each in found.values() if inspect.isclass(each)]:
        ours = [base for base in reversed(kind.__mro__) if base.__module__.startswith("optfish")]
        for name, _ in inspect.getmembers(kind, lambda each: inspect.isfunction(each) or inspect.ismethod(each)):
            owners = [base for base in ours if name in vars(base)]
            if owners and (name == "__call__" or not name.startswith("_")):
                documented = [base for base in owners if getattr(base, name).__doc__] or owners
                found.setdefault(f"{documented[0].__name__}.{name}", getattr(documented[0], name))
    return found


PUBLIC = public_things()
# Several examples make the same slow call.
REPRODUCE_ONCE = functools.cache(optfish.reproduce)


def section(text, title):
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\S[^\n]*\n-{{3,}}\n|\Z)", text, re.M | re.S)
    return found[1] if found else ""


@pytest.mark.parametrize("name", PUBLIC)
def test_each_argument_and_the_result_are_described(name):
    thing = PUBLIC[name]
    text = inspect.cleandoc(thing.__doc__ or "")
    assert ">>>" in section(text, "Examples")
    if inspect.isclass(thing):
        return
    signature = inspect.signature(thing)
    listed = re.findall(r"\w+", " ".join(re.findall(r"^\S.*", section(text, "Parameters"), re.M)))
    assert set(signature.parameters) - {"self"} <= set(listed)
    assert section(text, "Returns") or signature.return_annotation in (None, "None")


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(optfish, "reproduce", REPRODUCE_ONCE)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__ or "", {"optfish": optfish}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted
    assert not failed


def test_each_field_of_a_result_is_described():
    for kind in [each for each in PUBLIC.values() if inspect.isclass(each) and issubclass(each, optfish.Result)]:
        described = section(inspect.cleandoc(kind.__doc__), "Attributes")
        listed = re.findall(r"\w+", " ".join(re.findall(r"^\S.*", described, re.M)))
        assert {field.name for field in kind._own_fields()} <= set(listed), kind


def test_users_scripts_pass_strict_type_checks_and_their_slips_do_not(tmp_path):
    pytest.importorskip("mypy")
    scripts = sorted(map(str, (ROOT / "tests" / "user_scripts").glob("*.py")))
    # Only the scripts are judged, as they are for a user whose optfish is installed.
    options = ["--strict", "--follow-imports=silent", "--config-file=", f"--cache-dir={tmp_path}"]
    done = subprocess.run([sys.executable, "-m", "mypy", *options, *scripts], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


def test_no_two_classes_share_a_name():
    places = collections.defaultdict(list)
    for path in SOURCES:
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.ClassDef):
                places[node.name.lstrip("_")].append(path.relative_to(ROOT))
    assert {name: paths for name, paths in places.items() if len(paths) > 1} == {}


def flags_in_messages(path):
    """Flags in text other than docstrings, and other than the command line's side of ``spelled``."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    allowed = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            allowed.add(node.value)
        elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == "spelled":
            allowed.update(ast.walk(node.args[1]))
    texts = [node for node in ast.walk(tree) if isinstance(node, ast.Constant) and isinstance(node.value, str)]
    return [
        f"{path.relative_to(ROOT)}:{node.lineno}"
        for node in texts
        if node not in allowed and re.search(r"(?<![\w-])--[a-z]{2}", node.value)
    ]


def test_only_commands_speak_of_flags():
    of_commands = {"cli", "console", "command.py", "options.py"}
    # A report and the ledger are read apart from any program, and name the command that makes them.
    pages = {ROOT / "optfish/drawing/page.py", ROOT / "optfish/studies/reproduce/result.py"}
    studies = [path for path in set(SOURCES) - pages if not of_commands & set(path.relative_to(ROOT).parts)]
    assert [place for path in studies for place in flags_in_messages(path)] == []


def test_python_is_told_of_arguments_and_the_command_line_of_flags(cli):
    with pytest.raises(optfish.InputError, match="takes no `horizon`") as raised:
        optfish.compare("poudel2014", infinite=True, horizon=5)
    assert "with_parameters" in raised.value.advice
    answer = json.loads(cli("compare", "poudel2014", "--infinite", "--horizon", 5, "--json").out)
    assert "takes no --horizon" in answer["reason"]
    assert "--set" in answer["advice"]
