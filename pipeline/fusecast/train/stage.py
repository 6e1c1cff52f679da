"""The train stage: one member, refitted before each span, and its out-of-sample forecasts."""

import logging
import time

import numpy as np

from fusecast.clean import Split
from fusecast.common.errors import InputError, Note
from fusecast.common.runtime import Runtime
from fusecast.features.examples import Examples, Span
from fusecast.features.history import ReadsTheFuture
from fusecast.features.loss import Loss
from fusecast.models.catalogue import create
from fusecast.models.member import Member, Trials, Unsuitable
from fusecast.sample import Sampler
from fusecast.settings import Settings
from fusecast.train.costly import sampled_baseline, sampled_forecasts
from fusecast.train.foresight import known_before, refuse_foresight
from fusecast.train.issued import Issued, issue_with_record
from fusecast.train.issuing import (
    backtest_spans,
    baseline_of,
    failure_notes,
    last_fit_before,
    most_examples,
    needs_baseline,
)
from fusecast.train.trained import Trained, Training

log = logging.getLogger("fusecast")
TUNING_ORIGINS = 2500


def train(
    name: str, examples: Examples, split: Split, sampler: Sampler, settings: Settings, runtime: Runtime
) -> Trained:
    """A member that fails is reported and left out."""
    started = time.time()
    try:
        trained = _train(name, examples, split, sampler, settings, runtime)
    except (InputError, OSError):
        raise
    except Unsuitable as reason:
        trained = left_out(name, str(reason))
    except ReadsTheFuture as reason:
        fix = "Let it read only the history up to the origin, where `history.at(0)` is the last value"
        trained = left_out(name, f"it reads the future, as {reason}. {fix}", warning=True)
    except Exception as error:
        log.debug("%s failed", name, exc_info=True)
        trained = left_out(name, f"it failed with {type(error).__name__}: {error}", warning=True)
    trained.summary.seconds = time.time() - started
    trained.summary.notes += runtime.take_notes()
    return trained


def left_out(name: str, reason: str, warning: bool = False) -> Trained:
    note = Note(text=f"{name} is left out: {reason}.", warning=warning)
    return Trained(Training(name=name, left_out=reason, notes=[note]))


def needless(name: str, examples: Examples, split: Split, settings: Settings) -> str | None:
    """Why the preset skips this member on this data. One that the user named is never skipped."""
    if not settings.members_by_preset:
        return None
    return examples.remembered(("needless", name), lambda: create(name, settings).needless(examples, split.test))


def _train(
    name: str, examples: Examples, split: Split, sampler: Sampler, settings: Settings, runtime: Runtime
) -> Trained:
    member, spans = create(name, settings), backtest_spans(examples, split, settings)
    if reason := needless(name, examples, split, settings):
        raise Unsuitable(reason)
    trained = Trained(Training(name=name), source=member)
    key = ("loss", split.test, settings.metric, *settings.scored_quantiles)
    loss = examples.remembered(key, lambda: Loss.of(examples.panel, settings, split.test))
    if member.costly:
        return _train_costly(member, examples, split, spans, loss, runtime)
    errors, cuts = [], [last_fit_before(start, member, split) for start, _ in split.blocks]
    for index, (cut, span) in enumerate(zip(cuts, spans, strict=True)):
        training = sampler.training(examples, cut, settings, most_examples(cut, split, settings))
        if len(training) < member.fewest_examples:
            raise Unsuitable(f"it needs {member.fewest_examples} training examples, and there are {len(training)}")
        if cut not in cuts[:index]:
            examples.release_views()
        seen = member.sees(examples.before(cut))
        if index == 0:
            validation = examples.limit(examples.testing(split.validation, split.test), TUNING_ORIGINS)
            member.tune(known_before(member, seen, split.test), Trials(training, validation, loss), runtime.share(0.4))
        if cut not in cuts[:index]:
            started = time.time()
            member.fit(known_before(member, seen, cut), training, runtime.share(0.9 / len(set(cuts[index:]))))
            trained.summary.fit_seconds = time.time() - started

        batch = examples.before(cut).at(span)
        issued = issue_with_record({name: member}, batch, cut)[name]
        if member.failed_series.issuperset(examples.panel.keys.labels):
            raise ValueError("it gave no finite forecast for any series")
        if index == 0:
            refuse_foresight(member, batch)
        trained.issued.append(issued)
        if needs_baseline(examples.panel):
            trained.baselines.append(issue_with_record({name: member}, baseline_of(batch), cut)[name])
        if cut < split.test and len(span):
            errors.append(loss.errors(batch, issued.forecast.mean).ravel())
    trained.summary.validation_error = loss.total(np.concatenate([np.empty(0), *errors]))
    trained.summary.notes += failure_notes(member)
    # A search that members share is listed under the one whose name it bears.
    others = set(settings.members()) - {name}
    trained.summary.studies = [study for study in member.studies if study.name not in others]
    if len(spans[-1]):
        trained.summary.description = member.describe(seen.at(spans[-1].subsample(300)))
    return trained


def _train_costly(
    member: Member, examples: Examples, split: Split, spans: list[Span], loss: Loss, runtime: Runtime
) -> Trained:
    examples = examples.before(split.validation)  # one fit serves all spans, and so do its effects
    seen = known_before(member, member.sees(examples), split.validation)
    member.fit(seen, examples.training(split.validation), runtime)
    refuse_foresight(member, examples.at(spans[0]))
    forecasts, pace = sampled_forecasts(member, examples, spans, runtime)
    if member.failed_series.issuperset(examples.panel.keys.labels):
        raise ValueError("it gave no finite forecast for any series")
    errors = [loss.errors(examples.at(span), each.mean) for span, each in zip(spans[:-1], forecasts, strict=False)]
    summary = Training(
        name=member.name,
        costly=True,
        validation_error=loss.total(np.concatenate(errors)),
        fit_seconds=pace * len(examples.panel.ids),  # its last forecast is what needs time set aside
        notes=failure_notes(member),
    )
    trained = Trained(summary, [Issued.alone(each) for each in forecasts], member)
    for span, forecast in zip(spans, forecasts, strict=True) if needs_baseline(examples.panel) else []:
        trained.baselines.append(Issued.alone(sampled_baseline(member, examples.at(span), forecast)))
    return trained
