"""dvc.yaml and params.yaml against the code that they describe."""

import ast

import pytest

from fusecast.settings import Settings, parse
from fusecast.settings.render import params_yaml
from fusecast.settings.section import Section
from fusecast.workspace.dvc_file import PACKAGE
from fusecast.workspace.graph import LAYERS, STAGES
from fusecast.workspace.ledger import Entry
from fusecast.workspace.stages import steps
from fusecast.workspace.stages.listing import unlisted
from fusecast.workspace.stages.members import train_listed
from fusecast.workspace.stages.work import Work, Workers
from fusecast.workspace.workspace import Workspace
from fusecast.workspace.yaml_text import read_yaml
from workspace.generated import ROOT, generated


def test_the_checkout_holds_what_init_writes():
    """`make generated` mends a failure. The values in params.yaml are the user's to change."""
    for name, text in generated(Workspace(ROOT).settings()).items():
        own = (ROOT / name).read_text(encoding="utf-8")
        if name == "params.yaml":
            assert read_yaml(own, name) == read_yaml(text, name)
            assert [line for line in text.splitlines() if "# " in line and line not in own] == []
        else:
            assert own == text, name
    assert (PACKAGE / "workspace" / "templates" / "gitignore").read_text() in (ROOT / ".gitignore").read_text()


@pytest.mark.parametrize(
    "text", ["no", "2019", "1e3", "a: b # c", "温度 (°C)", "null", "2024-01-01", "SELECT 'a'\nFROM b"]
)
def test_any_text_survives_params_yaml(text):
    settings = parse({"target": text, "known": [text], "data": text})
    assert parse(read_yaml(params_yaml(settings), "params.yaml")) == settings


def test_a_layer_of_code_imports_only_earlier_layers():
    names = [layer.removesuffix(".py") for layer in LAYERS]
    for index, layer in enumerate(LAYERS):
        for file in (PACKAGE / layer).rglob("*.py") if layer == names[index] else [PACKAGE / layer]:
            if layer == "settings" or file.parent.name == "stages" or file.name == "ledger.py":
                continue  # they only collect the models' settings, run each step, and note what it gave
            imports = [
                node.module for node in ast.walk(ast.parse(file.read_bytes())) if isinstance(node, ast.ImportFrom)
            ]
            used = {module.split(".")[1] for module in imports if module.startswith("fusecast.")}
            assert used <= {*names[: index + 1], "compat"}, file  # which changes no new model


def paths(section, prefix=""):
    yield id(section), prefix
    for name, value in section:
        if isinstance(value, Section):
            yield from paths(value, f"{prefix}{name}.")


@pytest.mark.parametrize(
    "name", ["ingest", "clean", "select", "window", "sample", "train@xgboost", "fuse", "reconcile", "evaluate"]
)
def test_a_stage_declares_every_setting_that_it_reads(project, monkeypatch, name):
    settings, read = project.settings(), set()
    work = Work(name, project, settings, Entry(name=name, kind="stage"), Workers())
    work.begin()
    prefixes = dict(paths(settings))

    def watched(section, field):
        value = object.__getattribute__(section, field)
        if id(section) in prefixes and field in type(section).model_fields and not isinstance(value, Section):
            read.add(prefixes[id(section)] + field)
        return value

    monkeypatch.setattr(Section, "__getattribute__", watched)
    (train_listed if work.item else getattr(steps, name))(work)
    stage = STAGES[work.stage]
    declared = [*stage.params, *(STAGES["plan"].params if "plan" in str(stage.reads) else [])]
    assert read
    assert {key for key in read if not any(f"{key}.".startswith(f"{own}.") for own in declared)} == set()


def test_the_preset_decides_what_a_listed_model_does(project):
    project.change({"preset": "fast", "train.models": Settings(target="y").train.models})
    work = Work("train@lstm", project, project.settings(), Entry(name="lstm", kind="member"), Workers())
    work.begin()
    train_listed(work)
    assert [path.name for path in work.out.iterdir()] == ["skipped.txt"]
    assert unlisted(project, project.settings()) == ["regression", "gaussian_process", "boosted_regression"]
    project.change({"preset": "full"})
    assert {"arima", "tacn"} < set(unlisted(project, project.settings()))
