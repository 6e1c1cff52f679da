"""The two deployments of a workspace, for the scheduler's own runner or for a work pool."""

import re
from typing import Any, cast
from uuid import UUID

from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import ConcurrencyLimitConfig, ConcurrencyLimitStrategy
from prefect.client.schemas.schedules import CronSchedule
from prefect.deployments.runner import RunnerDeployment
from prefect.exceptions import ObjectNotFound
from prefect.schedules import Cron
from prefect.states import Crashed
from prefect.types.entrypoint import EntrypointType

from fusecast.common.errors import InputError
from fusecast.settings.service import Schedule
from fusecast.workspace.workspace import Workspace
from fusecast_flows.service import refresh_flow, retrain_flow

FLOWS = {"refresh": refresh_flow, "retrain": retrain_flow}
# Prefect refuses some of these, and puts the others into a request's path as they are.
NOT_IN_A_NAME = re.compile(r"[%&<>/#?\\\x00-\x1f]")
# While one run works or waits for the workspace, any other that falls due is cancelled: it would do the same.
ONE_AT_A_TIME = ConcurrencyLimitConfig(limit=1, collision_strategy=ConcurrencyLimitStrategy.CANCEL_NEW)


def build(workspace: Workspace, pool: str | None = None) -> list[RunnerDeployment]:
    settings = workspace.settings()
    return [
        RunnerDeployment.from_flow(
            flow,
            name=settings.schedule.name or NOT_IN_A_NAME.sub("_", workspace.root.name),
            schedules=_schedules(kind, settings.schedule),
            paused=False,
            concurrency_limit=ONE_AT_A_TIME,
            parameters={"workspace": str(workspace.root)},
            tags=["fusecast"],
            work_pool_name=pool,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        for kind, flow in FLOWS.items()
    ]


def deploy(workspace: Workspace, pool: str) -> list[str]:
    """Leave the schedules to the workers of `pool`, which must see the workspace at the same path."""
    deployments = build(workspace, pool)
    with get_client(sync_client=True) as client:
        try:
            client.read_work_pool(pool)
        except ObjectNotFound:
            raise InputError(
                f"The Prefect server has no work pool {pool!r}. "
                "Make it with `prefect work-pool create NAME --type process`."
            ) from None
    for deployment in deployments:
        refuse_namesake(deployment)
    for deployment in deployments:
        activate(cast(UUID, deployment.apply()), deployment)
    return [deployment.full_name for deployment in deployments]


def refuse_namesake(deployment: RunnerDeployment) -> None:
    """Two folders of one name would take each other's deployments. A workspace that has moved takes its own along."""
    with get_client(sync_client=True) as client:
        try:
            other = client.read_deployment_by_name(deployment.full_name)
        except ObjectNotFound:
            return
    owner = other.parameters.get("workspace")
    if owner is None or (
        owner != deployment.parameters["workspace"] and not other.paused and Workspace(owner).params.exists()
    ):
        raise InputError(
            f"The Prefect server has a deployment {deployment.full_name} that serves {owner or 'something else'}. "
            "Give this workspace its own schedule.name in params.yaml."
        )


def activate(deployment_id: UUID, wanted: RunnerDeployment) -> None:
    """Deploying anew neither switches a schedule on again nor removes the last one."""
    with get_client(sync_client=True) as client:
        client.resume_deployment(deployment_id)
        for schedule in client.read_deployment_schedules(deployment_id):
            if not wanted.schedules:
                client.delete_deployment_schedule(deployment_id, schedule.id)
            elif not schedule.active:
                client.update_deployment_schedule(deployment_id, schedule.id, active=True)


def clear_unfinished(deployment_id: UUID) -> None:
    """A killed scheduler's runs still count as running, and would keep the deployment's one slot."""
    unfinished = {
        "deployment_id": {"any_": [deployment_id]},
        "state": {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}},
    }
    with get_client(sync_client=True) as client:
        for run in client.read_flow_runs(flow_run_filter=FlowRunFilter.model_validate(unfinished)):
            client.set_flow_run_state(run.id, Crashed(message="Its scheduler ended before it did."), force=True)
        limit = client.read_deployment(deployment_id).global_concurrency_limit
        if limit and limit.active_slots:
            client.release_concurrency_slots([limit.name], limit.active_slots, occupancy_seconds=1)


def _schedules(kind: str, rules: Schedule) -> list[Any]:
    if not (cron := getattr(rules, kind)):
        return []
    try:
        CronSchedule(cron=cron, timezone=rules.timezone)
    except ValueError:
        raise InputError(
            f"Wrong setting schedule.{kind} = {cron!r}: it is no cron. "
            'Write minute, hour, day, month and weekday, such as "5 * * * *" for five past each hour.'
        ) from None
    return [Cron(cron, timezone=rules.timezone, slug=kind)]
