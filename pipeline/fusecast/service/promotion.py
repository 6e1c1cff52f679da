"""Changing the champion. The alias moves first and the copy follows, so the next run completes what a kill cut off."""

import json
import logging
from contextlib import nullcontext, suppress
from pathlib import Path

from mlflow.entities.model_registry import ModelVersion

from fusecast.common.errors import InputError
from fusecast.forecast import storage
from fusecast.large.sample import rows_of
from fusecast.service import champion
from fusecast.service.challenge import Decision, decide, uncontested
from fusecast.service.champion import Champion
from fusecast.service.journal import history
from fusecast.service.registry import Registry, connect
from fusecast.workspace.held_back import HeldBack
from fusecast.workspace.workspace import Workspace

PASSED_OVER = "registry.tolerance was passed over"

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
    if own is None or own.fingerprint == aliased.tags.get("fingerprint"):
        return _install(registry, aliased)
    # The alias was moved in MLflow, or by a run that was killed before it could say why.
    unfinished = None if "decision" in aliased.tags else aliased.tags.get("reason")
    reason = unfinished or _on_request(registry, aliased, own.version)
    return _install(registry, aliased, reason)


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

        if serving is None and holder is None:
            decision = Decision(promoted=True, reason="it is the first model")
        elif serving is None:
            decision = _walkover(workspace, "the champion is damaged")
        elif serving.version == int(newest.version):
            decision = Decision(promoted=True, reason=newest.tags.get("reason", "it holds the alias"))
        else:
            decision = _contest(workspace, model)
            if decision.promoted and not settings.registry.promote:
                decision.promoted, decision.reason = False, f"registry.promote is off; {decision.reason}"
            elif decision.promoted:
                registry.tag(newest, "replaced", serving.version)
        # All is on record before the alias moves, so that a kill leaves no champion without its reasons.
        if decision.promoted and decision.tolerance in ("exceeded", "untested"):
            decision.reason += f"; {PASSED_OVER}"
            registry.tag(newest, "tolerance", "passed over")
        elif decision.tolerance:
            registry.tag(newest, "tolerance", decision.tolerance)
        registry.tag(newest, "reason", decision.reason)
        registry.log(newest, decision.figures)
        if decision.promoted:
            registry.crown(newest)
            _install(registry, newest, decision.reason)
        text = _note(workspace, newest, decision.reason, decision.promoted)
        registry.record(newest, decision)
        return text


def _note(workspace: Workspace, version: ModelVersion, reason: str, promoted: bool = True) -> str:
    """In the history, and only once, though a run that was killed has written it already."""
    text = f"Version {version.version} {'is the champion' if promoted else 'was not promoted'}: {reason}."
    if (last := history(workspace).last("decision")) is None or last.text != text:
        history(workspace).note("decision", text)
    return text


def _on_request(registry: Registry, version: ModelVersion, holder: int) -> str:
    """The reason for a change by hand. One to a rejected version passes over the tolerance, and is tagged so."""
    reason = f"it was put in place of version {holder} on request"
    if version.tags.get("decision") != "rejected" or version.tags.get("tolerance") == "met":
        return reason
    registry.tag(version, "tolerance", "passed over")
    return f"{reason}, though it was rejected ({version.tags.get('reason')}); {PASSED_OVER}"


def _contest(workspace: Workspace, model: Path) -> Decision:
    settings, challenger = workspace.settings(), champion.load(workspace, model)
    try:
        holder, record = champion.load(workspace, champion.folder(workspace))
    except InputError as error:
        return _walkover(workspace, f"the champion cannot be loaded. {error}")
    with suppress(InputError):  # tables that do not fit its keys are of another question, which `decide` finds
        located = workspace.located(settings)
        holder = holder.with_tables(located.events, located.lifecycle)  # as in a refresh
    future = workspace.source(settings.future) if settings.future else None
    held = HeldBack.read(workspace.root) if settings.anomalies.hold_back else None
    source, learned = workspace.source(settings.data), challenger[0].learned
    if learned.sample_of:  # its backtest is of the sample, so the champion answers for the same series
        series = challenger[1].backtest.by_series["series"].astype(str)
        own = learned.settings.model_copy(update={"cluster": workspace.cluster()})
        source = rows_of(series, source, own, learned.layout, workspace.state / "challenge")
    try:
        with storage.using(champion.folder(workspace)):
            return decide(challenger, (holder, record), source, settings.registry, future, held)
    except storage.Unloadable as error:
        return _walkover(workspace, f"the champion cannot be loaded. {error}")


def _walkover(workspace: Workspace, reason: str) -> Decision:
    """A champion that cannot forecast may still have its backtest."""
    try:
        held = storage.load_record(champion.folder(workspace))
    except (InputError, OSError, ValueError):
        held = None
    return uncontested(reason.rstrip("."), storage.load_record(workspace.latest / "model"), held)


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
            reason = _on_request(registry, wanted, int(holder.version))
            registry.crown(wanted)
            text = _note(workspace, wanted, reason)
            champion.install(workspace, model, registry.name, int(wanted.version))
        registry.tag(holder, "withdrawn", f"for version {wanted.version}")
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


def _install(registry: Registry, version: ModelVersion, reason: str | None = None) -> Champion:
    """A `reason` goes to the history first: once the copy is in place, no later run would see the change."""
    workspace, latest = registry.workspace, registry.workspace.latest / "model"
    is_at_hand = champion.is_whole(latest, version.tags.get("fingerprint"))
    with nullcontext(latest) if is_at_hand else registry.fetched(version) as model:
        if not is_at_hand:
            champion.load(workspace, model)  # a copy that serves is not given up for one that cannot
        if reason:
            _note(workspace, version, reason)
        return champion.install(workspace, model, registry.name, int(version.version))
