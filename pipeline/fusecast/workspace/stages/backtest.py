"""The optional stage that backtests at the user's cut-offs."""

import logging
import re

from fusecast.cutoffs import cross_validate
from fusecast.cutoffs.results import write_results
from fusecast.cutoffs.scores import Scores
from fusecast.evaluate.metrics import level_figure
from fusecast.workspace.graph import BACKTEST
from fusecast.workspace.stages.steps import tell
from fusecast.workspace.stages.work import Work

log = logging.getLogger("fusecast")


def backtest(work: Work) -> None:
    workspace, options = work.workspace, work.settings.backtest
    folder = workspace.reports / BACKTEST
    if not options.cutoffs:  # DVC read dvc.yaml before the stage was taken out of it
        log.info("backtest.cutoffs is empty, so there is nothing to do.")
        folder.mkdir(parents=True, exist_ok=True)
        return
    settings = workspace.located(work.settings)
    asked = options.cutoffs, settings.future or None, options.against, options.refit
    validation = cross_validate(
        workspace.source(work.settings.data),
        settings,
        *asked,
        spread=work.workers.as_finished,
        keep_in=work.kept / "cutoffs",
    )
    scores = Scores.of(validation)
    write_results(validation, scores, folder)
    tell(validation.notes)
    metric = scores.metric
    work.entry.measure({re.sub("^error", metric, name): value for name, value in scores.overall.items()})
    for number, error in enumerate(scores.by_cutoff["error"], 1):
        work.entry.measure({f"{metric}_by_cutoff": error}, number)
    for step, error in scores.by_step["error"].items():
        work.entry.measure({f"{metric}_by_step": error}, int(step))
    if scores.by_level is not None:
        work.entry.measure({level_figure(metric, level): error for level, error in scores.by_level["error"].items()})
