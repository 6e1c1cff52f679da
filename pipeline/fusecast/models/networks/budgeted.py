"""A network with a budget of its own, so that a run with every model stays affordable."""

from dataclasses import replace

from pydantic import PositiveInt

from fusecast.common.runtime import Runtime
from fusecast.features.examples import Examples, Span
from fusecast.models.member import Trials
from fusecast.models.networks.network import Network
from fusecast.settings.section import Section
from fusecast.settings.stages import StageSettings


class BudgetedNetwork(Network):
    """Takes its examples and epochs from the settings under its own name."""

    class Options(Section):
        """A network with a budget of its own."""

        examples: PositiveInt = 12_000
        """The most origins to train on."""
        epochs: PositiveInt = 10
        """The most passes over them, within train.networks.epochs."""

    def __init__(self, name: str, settings: StageSettings) -> None:
        super().__init__(name, settings)
        self.epochs = min(self.shared.epochs, self.options.epochs)
        self.shared = self.shared.model_copy(update={"epochs": self.epochs})

    def tune(self, examples: Examples, trials: Trials, runtime: Runtime) -> None:
        super().tune(examples, replace(trials, train=self._subsample(trials.train)), runtime)

    def fit(self, examples: Examples, span: Span, runtime: Runtime) -> None:
        super().fit(examples, self._subsample(span), runtime)

    def _subsample(self, span: Span) -> Span:
        return span.subsample(self.options.examples, self.settings.seed)
