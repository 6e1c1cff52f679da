"""One series, cut into spans as a paper cuts it, on which the product's members are trained and tested."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fusecast.clean import Split, build, learn
from fusecast.common.runtime import Runtime
from fusecast.features.batch import Batch
from fusecast.features.examples import Examples, Span
from fusecast.features.feature_set import FeatureSet
from fusecast.features.loss import Loss
from fusecast.ingest import read
from fusecast.models.catalogue import create
from fusecast.models.member import Member, Trials
from fusecast.settings import Settings, parse
from fusecast.train.issuing import issue

VALIDATION_ORIGINS = 1000


def in_order(frame: pd.DataFrame | pd.Series) -> pd.DataFrame:
    """Rows as steps, as the papers take them: a gap in time is not a gap here."""
    frame = frame.to_frame("y") if isinstance(frame, pd.Series) else frame
    return frame.reset_index(drop=True).rename_axis("step").reset_index()


class LastStep(Examples):
    """The papers forecast one value, a whole horizon ahead, and none of the steps before it."""

    def at(self, span: Span, steps: np.ndarray | None = None) -> Batch:
        return super().at(span, np.array([self.panel.horizon]) if steps is None else steps)


@dataclass(frozen=True)
class Experiment:
    """One series with a paper's own cuts. Members are tuned on the validation span and never see the test span."""

    settings: Settings
    examples: Examples
    split: Split

    @classmethod
    def of(
        cls, frame: pd.DataFrame, feature_set: FeatureSet, validation: int, test: int, params: Mapping[str, Any]
    ) -> "Experiment":
        """`frame` comes from `in_order`, and the spans begin at the rows `validation` and `test`."""
        settings = parse({"target": "y", "time": "step"}, params)
        table = read(frame, settings)
        first = int(table.position[0])
        split = Split(first=first, folds=[first + validation], test=first + test, end=first + len(frame))
        cleaning, _ = learn(table, settings, split.validation, split.test)
        return cls(settings, Examples(build(table, cleaning, settings.horizon), feature_set), split)

    def but(self, params: Mapping[str, Any] | None = None, **feature_set: Any) -> "Experiment":
        settings = parse(self.settings.model_dump(exclude_unset=True), params or {})
        return replace(
            self, settings=settings, examples=replace(self.examples, feature_set=self.feature_set.but(**feature_set))
        )

    def last_step_only(self) -> "Experiment":
        return replace(self, examples=LastStep(self.examples.panel, self.feature_set))

    @property
    def feature_set(self) -> FeatureSet:
        return self.examples.feature_set

    @property
    def validation(self) -> Span:
        return self.examples.testing(self.split.validation, self.split.test)

    @property
    def test(self) -> Span:
        return self.examples.testing(self.split.test, self.split.end)

    def training(self, until: int) -> Span:
        return self.examples.training(until).subsample(self.settings.train.examples, self.settings.seed)

    def trials(self, train: Span | None = None, validation: Span | None = None) -> Trials:
        loss = Loss.of(self.examples.panel, self.settings, self.split.test)
        train = self.training(self.split.validation) if train is None else train
        return Trials(
            train, (self.validation if validation is None else validation).subsample(VALIDATION_ORIGINS), loss
        )

    def tuned(self, model: str | Member, trials: Trials | None = None) -> Member:
        """Fitted on the training span."""
        member, trials = create(model, self.settings) if isinstance(model, str) else model, trials or self.trials()
        member.tune(self.examples, trials, Runtime())
        member.fit(self.examples, trials.train, Runtime())
        return member

    def refitted(self, member: Member) -> Member:
        """On all before the test span."""
        member.fit(self.examples, self.training(self.split.test), Runtime())
        return member

    def forecast(self, member: Member, span: Span) -> np.ndarray:
        return np.concatenate([issue(member, batch).mean for batch in self.examples.chunks(span)])

    def errors(self, member: Member, span: Span) -> np.ndarray:
        """At the horizon's last step, in the target's units."""
        errors = (self.forecast(member, span) - self.examples.at(span).truth)[:, -1]
        return errors[~np.isnan(errors)]
