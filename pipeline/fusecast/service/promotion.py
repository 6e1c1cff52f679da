"""Changing the champion. The alias moves first and the copy follows, so the next run completes what a kill cut off."""

import json
import logging
from contextlib import suppress
from pathlib import Path

from mlflow.entities.model_registry import ModelVersion

from fusecast.common.errors import InputError
from fusecast.forecast import storage
from fusecast.service import champion
from fusecast.service.challenge import Decision, decide
from fusecast.service.champion import Champion
from fusecast.service.journal import history
from fusecast.service.registry import Registry, connect
from fusecast.workspace.workspace import Workspace

log = logging.getLogger("fusecast")


def follow(registry: Registry) -> Champion | None:
    """Bring the copy in line with the alias, which may have been moved in MLflow, and repair it if need be."""
    workspace = registry.workspace
    own, aliased = champion.current(workspace), _aliased(registry)
    whole = own is not None and champion.is_whole(champion.folder(workspace), own.fingerprint)
    if aliased is None:
        if own is None or not whole:
            return None
        # The store is new, or was lost: it learns of the model that is serving.
        same = (each for each in registry.versions() if each.tags.get("fingerprint") == own.fingerprint)
        if (aliased := next(same, None)) is None:
            aliased = registry.register(champion.folder(workspace))
            registry.record(aliased, Decision(promoted=True, reason="it was serving before this registry began"))
        registry.crown(aliased)
    wanted = (registry.name, int(aliased.version), aliased.tags.get("fingerprint"))
    if own is not None and (own.name, own.version, own.fingerprint) == wanted:
        if whole:
            return own
        log.warning("Warning: The copy of the champion is damaged; restoring version %d.", own.version)
    return _install(registry, aliased)


def consider(workspace: Workspace) -> str:
    """Register the last pipeline run's model, and make it the champion unless it is worse. Says what happened."""
    model, settings = workspace.latest / "model", workspace.settings()
    with workspace.lock(), connect(workspace) as registry:
        champion.checked(model)
        holder = _aliased(registry)
        try:
            serving = follow(registry)
        except InputError:
            serving = None
        newest = next(iter(registry.versions(1)), None)
        if newest is None or newest.tags.get("fingerprint") != champion.fingerprint(model):
            run = json.loads((workspace.latest / "run.json").read_bytes())
            newest = registry.register(model, run.get("run_id"))
        elif "decision" in newest.tags and serving:
            # Also what keeps a rollback in force until there is a new model.
            return f"The pipeline made no new model; version {serving.version} stays the champion."

        if serving is None:
            reason = "the champion is damaged" if holder else "it is the first model"
            decision = Decision(promoted=True, reason=reason)
        elif serving.version == int(newest.version):
            decision = Decision(promoted=True, reason=newest.tags.get("reason", "it holds the alias"))
        else:
            decision = _contest(workspace, model)
            if decision.promoted and not settings.registry.promote:
                reason = f"registry.promote is off; {decision.reason}"
                decision = Decision(promoted=False, reason=reason, figures=decision.figures)
            elif decision.promoted:
                registry.tag(newest, "replaced", serving.version)
        registry.tag(newest, "reason", decision.reason)
        registry.log(newest, decision.figures)
        if decision.promoted:
            registry.crown(newest)
            _install(registry, newest)
        registry.record(newest, decision)
        outcome = "is the champion" if decision.promoted else "was not promoted"
        text = f"Version {newest.version} {outcome}: {decision.reason}."
        history(workspace).note("decision", text)
        return text


def _contest(workspace: Workspace, model: Path) -> Decision:
    settings, challenger = workspace.settings(), champion.load(workspace, model)
    try:
        holder, record = champion.load(workspace, champion.folder(workspace))
    except InputError as error:
        return _walkover(error)
    with suppress(InputError):  # tables that do not fit its keys are of another question, which `decide` finds
        located = workspace.located(settings)
        holder = holder.with_tables(located.events, located.lifecycle)  # as in a refresh
    future = workspace.source(settings.future) if settings.future else None
    try:
        with storage.using(champion.folder(workspace)):
            return decide(challenger, (holder, record), workspace.source(settings.data), settings.registry, future)
    except storage.Unloadable as error:
        return _walkover(error)


def _walkover(error: InputError) -> Decision:
    return Decision(promoted=True, reason=f"the champion cannot be loaded. {str(error).rstrip('.')}")


def rollback(workspace: Workspace, to: int | None = None) -> str:
    """Give the alias to version `to`, or back to the one that the champion took it from."""
    with workspace.lock(), connect(workspace) as registry:
        if (holder := _aliased(registry)) is None:
            raise InputError("There is no champion to roll back. Run `fusecast retrain` first.")
        if to is None and "replaced" not in holder.tags:
            raise InputError(
                f"Version {holder.version} replaced no other. "
                "Name one with --to; `fusecast status --versions` lists them."
            )
        wanted = registry.version(holder.tags["replaced"] if to is None else to)
        if int(wanted.version) == int(holder.version):
            raise InputError(f"Version {to} is the champion already.")
        with registry.fetched(wanted) as model:
            champion.load(workspace, model)  # a version that cannot serve must not take the alias
            if int(wanted.version) > int(holder.version):
                registry.tag(wanted, "replaced", holder.version)
            registry.crown(wanted)
            champion.install(workspace, model, registry.name, int(wanted.version))
        text = f"Version {wanted.version} is the champion: it was put in place of version {holder.version} on request."
        registry.tag(holder, "withdrawn", f"for version {wanted.version}")
        history(workspace).note("decision", text)
        return text


def _aliased(registry: Registry) -> ModelVersion | None:
    """The alias's holder, unless it plainly belongs to another workspace on the same server."""
    aliased, own = registry.champion(), champion.current(registry.workspace)
    if aliased is None or (
        own and any(each.tags.get("fingerprint") == own.fingerprint for each in registry.versions())
    ):
        return aliased
    target = aliased.tags.get("target", "")
    if target.casefold() != registry.workspace.settings().target_label.casefold():
        raise InputError(
            f"The registered model {registry.name!r} forecasts {target!r}, so it seems to be another workspace's. "
            "Give this one its own registry.name in params.yaml."
        )
    return aliased


def _install(registry: Registry, version: ModelVersion) -> Champion:
    workspace, number = registry.workspace, int(version.version)
    if champion.is_whole(workspace.latest / "model", version.tags.get("fingerprint")):
        return champion.install(workspace, workspace.latest / "model", registry.name, number)
    with registry.fetched(version) as model:
        champion.load(workspace, model)  # a copy that serves is not given up for one that cannot
        return champion.install(workspace, model, registry.name, number)
