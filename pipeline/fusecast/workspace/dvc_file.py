"""dvc.yaml, and the links by which it finds the installed package."""

import glob
import os
import re
import sysconfig
from itertools import takewhile
from pathlib import Path
from typing import Any

from fusecast.common import atomic
from fusecast.common.errors import InputError
from fusecast.compat.moved import MOVED
from fusecast.ingest import is_query
from fusecast.settings import Settings
from fusecast.settings.reading import TABLES
from fusecast.settings.render import literal
from fusecast.workspace import checkout, params_file
from fusecast.workspace.graph import BACKTEST, OUTPUTS, STAGES
from fusecast.workspace.workspace import Workspace

PACKAGE = Path(__file__).resolve().parents[1]
CHECKOUT = {"code": "pipeline/fusecast", "bin": ".venv/bin"}
# DVC ignores __pycache__ only inside the workspace, and dvc.lock should hold no path of one machine.
LINKED = {"code": ".fusecast/code", "bin": ".fusecast/bin"}
# The first stage. It depends on nothing, so DVC can start it where the links, the data or a key are still missing.
PREPARE, PREPARED = "prepare", ".fusecast/prepared"
_INPUTS = re.compile(
    r"(?<=# begin inputs of )(ingest|forecast|backtest)\n.*?(?=^ *# end inputs)", re.DOTALL | re.MULTILINE
)
_BACKTEST = re.compile(r"^ *# begin backtest.*?# end backtest\n\n?", re.DOTALL | re.MULTILINE)
_PUBLISH = re.compile(r"^  publish:\n.*?^    deps:\n", re.DOTALL | re.MULTILINE)
_AFTER_BACKTEST = f"      - {STAGES[BACKTEST].results[0]}  # so that it is logged with the run\n"


def render(workspace: Workspace, settings: Settings) -> str:
    paths = CHECKOUT if (workspace.root / CHECKOUT["code"] / "workspace").is_dir() else LINKED
    return _with_inputs(_rendered("dvc.yaml.jinja", stages=STAGES, prepared=PREPARED, **paths), workspace, settings)


def _rendered(template: str, **values: Any) -> str:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    templates = Environment(
        loader=PackageLoader(__package__), undefined=StrictUndefined, trim_blocks=True, keep_trailing_newline=True
    )
    return templates.get_template(template).render(outputs=OUTPUTS, **values)


def prepare(workspace: Workspace, settings: Settings) -> None:
    """Point DVC at the package that is running, and at the inputs that the settings name now."""
    workspace.ledgers.mkdir(parents=True, exist_ok=True)
    if not workspace.graph.exists():
        return
    text = workspace.graph.read_text(encoding="utf-8")
    if (aligned := _with_inputs(text, workspace, settings)) != text:
        atomic.write_text(workspace.graph, aligned)
    params_file.mend(workspace, settings, text)
    for name, target in (("code", _code_for(workspace, text)), ("bin", Path(sysconfig.get_path("scripts")))):
        link = workspace.root / LINKED[name]
        if LINKED[name] in text and link.resolve() != target.resolve():
            if link.is_dir() and not link.is_symlink():  # a copy of the workspace followed the link
                link.rename(link.with_name(f"{name}-copied-{os.getpid()}"))
            atomic.point(link, target)
    if workspace.is_temporary:
        checkout.bring_inputs(workspace, settings)
    if PREPARED in text and not (workspace.root / PREPARED).exists():
        atomic.write_text(workspace.root / PREPARED, "This folder is ready for Fusecast's stages.\n")


def _code_for(workspace: Workspace, graph: str) -> Path:
    """The package; or for an older dvc.yaml, a folder of links that also has the modules in their former places."""
    places = {path.name: path for path in PACKAGE.iterdir() if path.name != "__pycache__"}
    former = {name for name in re.findall(r"\$\{code\}/([\w.]+)", graph) if name.removesuffix(".py") in MOVED}
    if not former or LINKED["code"] not in graph:
        return PACKAGE
    places |= {name: PACKAGE / (MOVED[Path(name).stem].replace(".", "/") + Path(name).suffix) for name in former}
    (folder := workspace.state / "former-code").mkdir(parents=True, exist_ok=True)
    for name, target in places.items():
        if (folder / name).resolve() != target:
            atomic.point(folder / name, target)
    return folder


def watched(workspace: Workspace, settings: Settings, key: str) -> str | None:
    """The path by which DVC sees that one of the `TABLES` changed; None if only reading it again can tell."""
    written = getattr(settings, key)
    if not isinstance(written, str) or not written or is_query(written) or "://" in written:
        return None
    path = Path(written).expanduser()
    if glob.has_magic(written) and not (workspace.root / path).exists():
        path = Path(*takewhile(lambda part: not glob.has_magic(part), path.parts))
    if workspace.output("").is_relative_to((workspace.root / path).resolve()):
        return None  # a folder that also holds the stages' outputs
    return f"${{{key}}}" if path == Path(written) else literal(str(path))


def always_read(workspace: Workspace, settings: Settings) -> bool:
    named = [key for key in TABLES if isinstance(getattr(settings, key), str) and getattr(settings, key)]
    return any(not watched(workspace, settings, key) for key in named)


def _with_inputs(text: str, workspace: Workspace, settings: Settings) -> str:
    """DVC cannot make a dependency depend on a setting, so these lines are rewritten. The rest is the user's."""

    def lines(match: re.Match[str]) -> str:
        keys = ["future"] if match[1] == "forecast" else TABLES
        block = [f"      - {path}" for key in keys if (path := watched(workspace, settings, key))]
        if match[1] != "forecast" and always_read(workspace, settings):
            block.append("    always_changed: true")
        return "\n".join([match[1], *block]) + "\n"

    return _INPUTS.sub(lines, _with_backtest(text, settings))


def _with_backtest(text: str, settings: Settings) -> str:
    """DVC has no optional stage, and would start a process even for one that has nothing to do."""
    text = _BACKTEST.sub("", text).replace(_AFTER_BACKTEST, "")
    if not settings.backtest.cutoffs:
        return text
    if f"\n  {BACKTEST}:" in text.partition("\nplots:")[0]:
        raise InputError(f"dvc.yaml has a stage {BACKTEST} of your own. Rename it, or set backtest.cutoffs to 0.")
    stage = _rendered("backtest.yaml.jinja", stage=STAGES[BACKTEST])
    text, found = _PUBLISH.subn(lambda publish: stage + publish[0] + _AFTER_BACKTEST, text, count=1)
    if not found:
        raise InputError("dvc.yaml has no place for the stage backtest. Delete it, and run `fusecast init` here.")
    return text
