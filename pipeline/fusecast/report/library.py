"""Plotly's script, as the page carries it."""

import re
from importlib.resources import files

_REGISTRATION = re.compile(r"\.register\(\[((?:[\w$]+\(\),){30,}[\w$]+\(\))\]\)")


def plotly_script() -> str:
    return only_lines_and_bars((files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8"))


def only_lines_and_bars(script: str) -> str:
    """The bundle ends by setting up some fifty kinds of chart, which takes half of its start-up time.

    Lines belong to its core, so registering bars alone does what Plotly's own partial bundles do. A bundle that is not
    laid out as expected is left whole.
    """
    registration = _REGISTRATION.search(script)
    if registration is None:
        return script
    first = registration[1].partition("(")[0]
    alias = re.search(r"\.exports=([\w$]+)\(\)", _module(script, first))
    if alias is None or 'moduleType:"trace",name:"bar"' not in _module(script, alias[1]):
        return script
    return f"{script[: registration.start(1)]}{first}(){script[registration.end(1) :]}"


def _module(script: str, name: str) -> str:
    """The source of a module that declares no variable, as those that only name their parts do."""
    start = script.rfind(f";var {name}=")
    return "" if start < 0 else script[start : script.find(";var ", start + 1)]
