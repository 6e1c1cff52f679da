"""The sample stage: which examples to train on, and what favouring rare moments costs and gains."""

from dataclasses import replace

import numpy as np
from pydantic import BaseModel

from fusecast.clean import Split
from fusecast.common.errors import Note
from fusecast.common.runtime import Runtime
from fusecast.features.examples import Examples, Span
from fusecast.features.loss import Loss
from fusecast.models.catalogue import create
from fusecast.models.member import Member, Trials, Unsuitable
from fusecast.sample.samplers import chances, draw, lowest_worst_error
from fusecast.sample.weights import weights
from fusecast.settings import Settings

TABLE_ORIGINS = 4000  # per row of the cross table
DENSITY_BINS = 30


class Sampler(BaseModel, frozen=True):
    method: str = "none"
    factor: float = 1.0

    @property
    def label(self) -> str:
        return f"stochastic {self.factor:g}" if self.method == "stochastic" else self.method.replace("_", " ")

    def training(self, examples: Examples, until: int, settings: Settings, most: int | None = None) -> Span:
        """Its pick of the origins before `until`, which all members share."""
        most = most or settings.train.examples
        key = ("training", self, until, most, settings.seed, repr(settings.sample))
        return examples.remembered(key, lambda: self.pick(examples, examples.training(until), settings, most))

    def pick(self, examples: Examples, span: Span, settings: Settings, most: int) -> Span:
        """At most `most` of the span's origins."""
        options, plain = settings.sample, examples.limit(span, most, settings.seed)
        if self.method == "none" or not len(span):
            return plain
        chance = chances(weights(examples, span, options.weight), self.method, self.factor, options.threshold)
        size = len(plain) if self.method == "threshold" else min(len(plain), max(1, round(options.share * len(span))))
        return replace(span, origins=span.origins[draw(chance, size, np.random.default_rng(settings.seed))])


class Sampling(BaseModel):
    sampler: Sampler  # the one that training uses
    model: str
    table: dict[str, dict[str, float]] = {}  # [trained on][evaluated on]: the metric, in typical deviations
    edges: list[float] = []  # of the weights' histogram
    densities: dict[str, list[float]] = {}
    importance: dict[str, dict[str, float]] = {}  # [trained on][source]: mean absolute SHAP value
    notes: list[Note] = []


def sample(examples: Examples, split: Split, settings: Settings, runtime: Runtime) -> Sampling:
    options = settings.sample
    examples = examples.before(split.validation)
    samplers = [Sampler(), Sampler(method="threshold")]
    samplers += [Sampler(method="stochastic", factor=factor) for factor in dict.fromkeys([options.factor, 3.0])]
    samplers.append(Sampler(method="inverse_histogram"))
    chosen = next((sampler for sampler in samplers if sampler.method == options.method), samplers[0])
    train, validation = examples.training(split.validation), examples.testing(split.validation, split.test)
    sampling = Sampling(sampler=chosen, model=options.model)
    if len(train) < 100 or len(validation) < 20:
        sampling.notes = [Note(text="Too few examples to compare samplers.")]
        return sampling

    spans = {sampler.label: sampler.pick(examples, train, settings, TABLE_ORIGINS) for sampler in samplers}
    drawn = {label: weights(examples, span, options.weight) for label, span in spans.items()}
    edges = np.histogram_bin_edges(np.concatenate([*drawn.values()]), DENSITY_BINS)
    sampling.edges = edges.tolist()
    sampling.densities = {label: np.histogram(w, edges, density=True)[0].tolist() for label, w in drawn.items()}

    checks = {sampler.label: sampler.pick(examples, validation, settings, TABLE_ORIGINS // 4) for sampler in samplers}
    loss, members = Loss.of(examples.panel, settings, split.test), dict[str, Member]()
    examples = create(options.model, settings).sees(examples)
    batches = {label: examples.at(span) for label, span in checks.items()}
    try:
        for label, span in spans.items():
            if members and runtime.out_of_time("the sampling cross table"):
                break
            member = members[label] = create(options.model, settings)
            if len(span) < member.fewest_examples:
                raise Unsuitable(f"it needs {member.fewest_examples} examples, and a sampler drew {len(span)}")
            member.tune(examples, Trials(span, checks[label], loss), replace(runtime, journal=None))
            member.fit(examples, span, runtime)
            sampling.table[label] = {on: loss(batch, member.predict(batch)) for on, batch in batches.items()}
    except Unsuitable as reason:
        sampling.table = {}
        sampling.notes = [Note(text=f"No sampling cross table for {options.model}: {reason}.", warning=True)]
        return sampling

    best = lowest_worst_error(sampling.table)
    if options.method == "auto":
        sampling.sampler = next(sampler for sampler in samplers if sampler.label == best)
    if options.shap and not runtime.out_of_time("the SHAP importance"):
        from fusecast.sample.importance import shap_importance

        rival = sampling.sampler.label if sampling.sampler.method != "none" else best
        rival = "inverse histogram" if rival == "none" else rival
        sampling.importance = {
            label: shap_importance(members[label], examples, checks["none"], settings.seed)
            for label in ("none", rival)
            if label in members
        }
    sampling.notes = runtime.take_notes()
    return sampling
