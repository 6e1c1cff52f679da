"""dvc.yaml, and the links by which it finds the installed package."""

import glob
import os
import re
import sysconfig
from collections.abc import Iterable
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
from fusecast.workspace import checkout, held_back, params_file
from fusecast.workspace.graph import BACKTEST, OPTIONAL, ORDERS, OUTPUTS, STAGES
from fusecast.workspace.tables import OVERRIDES, STOCK, named_tables, setting
from fusecast.workspace.workspace import Workspace

PACKAGE = Path(__file__).resolve().parents[1]
CHECKOUT = {"code": "pipeline/fusecast", "bin": ".venv/bin"}
# DVC ignores __pycache__ only inside the workspace, and dvc.lock should hold no path of one machine.
LINKED = {"code": ".fusecast/code", "bin": ".fusecast/bin"}
# The first stage. It depends on nothing, so DVC can start it where the links, the data or a key are still missing.
PREPARE, PREPARED = "prepare", ".fusecast/prepared"
_INPUTS = re.compile(
    r"(?<=# begin inputs of )(ingest|forecast|backtest|orders)\n.*?(?=^ *# end inputs)", re.DOTALL | re.MULTILINE
)
_PUBLISH = re.compile(r"^  publish:\n.*?^    deps:\n", re.DOTALL | re.MULTILINE)
# The tables that each stage reads itself.
_READS = {"ingest": TABLES, BACKTEST: TABLES, "forecast": ("future", OVERRIDES), ORDERS: ("future", OVERRIDES, STOCK)}


def render(workspace: Workspace, settings: Settings) -> str:
    paths = CHECKOUT if (workspace.root / CHECKOUT["code"] / "workspace").is_dir() else LINKED
    return _with_inputs(_rendered("dvc.yaml.jinja", stages=STAGES, prepared=PREPARED, **paths), workspace, settings)


def _rendered(template: str, **values: Any) -> str:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    templates = Environment(
        loader=PackageLoader(__package__), undefined=StrictUndefined, trim_blocks=True, keep_trailing_newline=True
    )
    return templates.get_template(template).render(outputs=OUTPUTS, optional=OPTIONAL, **values)


def prepare(workspace: Workspace, settings: Settings) -> None:
    """Point DVC at the package that is running, and at the inputs that the settings name now."""
    workspace.ledgers.mkdir(parents=True, exist_ok=True)
    if not workspace.graph.exists():
        return
    text = workspace.graph.read_text(encoding="utf-8")
    if (aligned := _with_inputs(text, workspace, settings)) != text:
        atomic.write_text(workspace.graph, aligned)
    if settings.anomalies.hold_back and not (workspace.root / held_back.FILE).exists():
        held_back.HeldBack().write(workspace.root)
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
    """The path by which DVC sees that a table changed; None if only reading it again can tell."""
    written = setting(settings, key)
    if not isinstance(written, str) or not written or is_query(written) or "://" in written:
        return None
    path = Path(written).expanduser()
    if glob.has_magic(written) and not (workspace.root / path).exists():
        path = Path(*takewhile(lambda part: not glob.has_magic(part), path.parts))
    if workspace.output("").is_relative_to((workspace.root / path).resolve()):
        return None  # a folder that also holds the stages' outputs
    return f"${{{key}}}" if path == Path(written) else literal(str(path))


def always_read(workspace: Workspace, settings: Settings, keys: Iterable[str] = TABLES) -> bool:
    return any(not watched(workspace, settings, key) for key in named_tables(settings, keys))


def _with_inputs(text: str, workspace: Workspace, settings: Settings) -> str:
    """DVC cannot make a dependency depend on a setting, so these lines are rewritten. The rest is the user's."""

    def lines(match: re.Match[str]) -> str:
        keys = _READS[match[1]]
        block = [f"      - {path}" for key in keys if (path := watched(workspace, settings, key))]
        if match[1] == "ingest" and settings.anomalies.hold_back:
            block.append(f"      - {held_back.FILE}")
        # A query of `future` alone is not worth a refit at every run.
        if always_read(workspace, settings, [key for key in keys if (match[1], key) != ("forecast", "future")]):
            block.append("    always_changed: true")
        return "\n".join([match[1], *block]) + "\n"

    for name in OPTIONAL:
        text = _with_optional(text, settings, name)
    return _INPUTS.sub(lines, text)


def _with_optional(text: str, settings: Settings, name: str) -> str:
    """DVC has no optional stage, and would start a process even for one that has nothing to do."""
    switch, result = OPTIONAL[name], f"      - {STAGES[name].results[0]}  # so that it is logged with the run\n"
    text = re.sub(rf"(?ms)^ *# begin {name}:.*?# end {name}\n\n?", "", text).replace(result, "")
    if not setting(settings, switch):
        return text
    if f"\n  {name}:" in text.partition("\nplots:")[0]:
        off = "set backtest.cutoffs to 0" if name == BACKTEST else f"leave {switch} empty"
        raise InputError(f"dvc.yaml has a stage {name} of your own. Rename it, or {off}.")
    stage = _rendered("optional.yaml.jinja", name=name, switch=switch, stage=STAGES[name])
    text, found = _PUBLISH.subn(lambda publish: stage + publish[0] + result, text, count=1)
    if not found:
        raise InputError(f"dvc.yaml has no place for the stage {name}. Delete it, and run `fusecast init` here.")
    return text
