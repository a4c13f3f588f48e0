"""A Pyomo model as the text of AMPL's .nl format or of a GAMS program."""

import io
import re

import pyomo.environ as pyo
from pyomo.repn.plugins.nl_writer import NLWriter


def nl_texts(concrete: pyo.ConcreteModel) -> dict[str, str]:
    """By suffix: the problem, and the names of its rows and columns. Some readers reject names in the .nl itself."""
    stream = io.StringIO()
    written = NLWriter().write(_without_scaling(concrete), stream, linear_presolve=False, scale_model=False)
    named = {".row": [*written.constraints, *written.objectives], ".col": written.variables}
    names = {suffix: "".join(f"{_one_line(part.name)}\n" for part in parts) for suffix, parts in named.items()}
    return names | {".nl": stream.getvalue()}


def _without_scaling(concrete: pyo.ConcreteModel) -> pyo.ConcreteModel:
    """Some readers reject suffixes too."""
    copy = concrete.clone()
    copy.del_component("scaling_factor")
    return copy


def gams_text(concrete: pyo.ConcreteModel, title: str) -> str:
    stream = io.StringIO()
    concrete.write(stream, format="gams", io_options={"symbolic_solver_labels": True})
    text = stream.getvalue()
    # Pyomo leaves conditions in its own spelling, and GAMS allows kinks only in a model of type DNLP.
    if re.search(r"\b(Expr_if|abs|floor|ceil)\(", text):
        text = re.sub(r"\b(then|else)=\(", "(", text.replace("Expr_if(", "ifThen(")).replace("==", "eq")
        text = text.replace("USING nlp", "USING dnlp")
    return f"* {_one_line(title)[:200]}\n{text}"


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
