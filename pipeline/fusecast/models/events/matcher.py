"""The MGE-SP member: a pooled model for every origin, refined by a model for the event that the origin matches."""

from __future__ import annotations

import json
from collections import defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fusecast.common.lazy import LazyModule, import_without_spinning
from fusecast.common.runtime import Runtime
from fusecast.common.tuning import Params, search
from fusecast.features.batch import Batch
from fusecast.features.examples import Examples, Span
from fusecast.models.events.alignment import align, pieces, search_ratio, typical_length
from fusecast.models.events.archive import Archive
from fusecast.models.events.options import EventOptions
from fusecast.models.events.regression import Objective, Rows, boost, space
from fusecast.models.events.stretches import Stretches
from fusecast.models.events.symbols import Alphabet, letters
from fusecast.models.events.tree import Event, EventTree, Match
from fusecast.models.events.warm_start import Store, traits_of
from fusecast.models.member import Member, Trials, Unsuitable
from fusecast.settings.stages import StageSettings

if TYPE_CHECKING:
    import xgboost
else:
    xgboost = LazyModule("xgboost", import_without_spinning)

POOLED: tuple[int, ...] = ()  # the empty event, which every origin matches
TUNING_PAIRS = 10_000
RATIO_EVENTS, RATIO_INSTANCES = 60, 30  # on which the compression ratio is searched
SHOWN_ORIGINS, SHOWN_INSTANCES = 3, 5


class EventMatcher(Member):
    name = "mge_sp"
    description = "what followed similar runs of rises and falls"
    Options = EventOptions
    fewest_examples = 100
    reads_inputs = False
    params: Params
    ratio: float
    alphabet: Alphabet
    tree: EventTree
    archive: Archive

    def __init__(self, name: str, settings: StageSettings) -> None:
        super().__init__(name, settings)
        self.pieces: dict[tuple[int, ...], int] = {}  # per event with a model
        self.boosters: dict[tuple[int, ...], xgboost.Booster] = {}
        self.spelled: dict[str, np.ndarray] = {}  # the training origins' segments, from which the tree grows

    @property
    def context_length(self) -> int:
        return self.options.window

    def tune(self, examples: Examples, trials: Trials, runtime: Runtime) -> None:
        options, objective = self.options, self.objective(examples, trials)
        first = Store.shipped().suggest(traits_of(objective), options.warm_start)
        study = search(
            self.name, space, objective, trials=options.trials, seed=self.settings.seed, runtime=runtime, first=first
        )
        self.studies, self.params = [study], study.best.params

    def objective(self, examples: Examples, trials: Trials) -> Objective:
        """Settle the compression ratio, and give what the search for XGBoost's settings minimises."""
        train = self._detect(examples, trials.train)
        self.ratio = self._search_ratio(train) if self.options.compression is None else self.options.compression
        self.pieces = {POOLED: pieces(typical_length(train.windows, train.earliest), self.ratio)}
        validation = Stretches.of(examples.at(trials.validation), self.options) if len(trials.validation) else train
        rows = [self._pooled_rows(part, *part.sample(TUNING_PAIRS, self.settings.seed)) for part in (train, validation)]
        if not len(rows[1].target):
            raise Unsuitable("the validation span holds no measured target to tune it on")
        return Objective(rows[0], rows[1], self.options.rounds, self.settings.metric, self.settings.seed)

    def fit(self, examples: Examples, span: Span, runtime: Runtime) -> None:
        options, metric, seed = self.options, self.settings.metric, self.settings.seed
        live = self._detect(examples, span)
        self.archive = Archive.of(live.batch, options.window - live.earliest)
        self.pieces = {POOLED: pieces(typical_length(live.windows, live.earliest), self.ratio)}
        origins, steps = live.sample(options.pairs, seed)
        pooled = self._pooled_rows(live, origins, steps)
        self.boosters = {POOLED: boost(pooled, self.params, options.rounds, metric, seed)}
        fitted = self.boosters[POOLED].inplace_predict(pooled.inputs)

        frequent = [event for event in self.tree if len(event.instances) >= options.min_instances]
        for event in sorted(frequent, key=lambda event: -len(event.instances))[: options.event_models]:
            if runtime.out_of_time(f"the training of {self.name}"):
                break
            if not (own := np.isin(origins, event.instances)).any():
                continue
            starts = live.segments.starts[event.instances, len(event.symbols) - 1]
            count = self.pieces[event.symbols] = pieces(typical_length(live.windows, starts), self.ratio)
            states = live.states(event.instances, starts, count)[np.searchsorted(event.instances, origins[own])]
            rows = live.rows(states, origins[own], steps[own])
            self.boosters[event.symbols] = boost(rows, self.params, -(-options.rounds // 4), metric, seed, fitted[own])

    def predict(self, batch: Batch) -> np.ndarray:
        live = Stretches.of(batch, self.options)
        change = self._forecast(live, POOLED, np.arange(len(batch)), live.earliest)
        served = defaultdict(list)
        for origin, match in enumerate(self.match(live)):
            # Back off to the longest matched event that has a model.
            if modelled := [event.symbols for event in match.events if event.symbols in self.boosters]:
                served[modelled[-1]].append((origin, match.dropped + len(modelled[-1]) - 1))
        for symbols, found in served.items():
            origins, segments = np.array(found).T
            change[origins] += self._forecast(live, symbols, origins, live.segments.starts[origins, segments])
        return batch.restore(change)

    def match(self, live: Stretches) -> list[Match]:
        return [self.tree.match(latest) for latest in self.alphabet.spell(live.segments).tolist()]

    def describe(self, batch: Batch) -> dict[str, Any]:
        """For the latest origins, the longest event matched and its past instances most like the live stretch."""
        panel, live = batch.panel, Stretches.of(batch, self.options)
        matches, shown = self.match(live), []
        latest_first = np.argsort(-panel.position[batch.origins], kind="stable")
        for origin in [origin for origin in latest_first if matches[origin].events][:SHOWN_ORIGINS]:
            match, row = matches[origin], batch.origins[origin]
            event = match.events[-1]
            length = self.options.window - live.segments.starts[origin, match.dropped + len(event.symbols) - 1]
            values = panel.y[row - length + 1 : row + 1]
            shown.append(
                {
                    "series": panel.ids[panel.series[row]],
                    "origin": int(panel.position[row]),
                    "event": " ".join(letters(symbol) for symbol in reversed(event.symbols)),
                    "live": values.tolist(),
                    "instances": self._most_alike(event, values),
                }
            )
        refined = [any(event.symbols in self.boosters for event in match.events) for match in matches]
        return {
            "cr": self.ratio,
            "symbols": len(self.alphabet.centres),
            "events": sum(1 for _ in self.tree),
            "matched_share": float(np.mean([bool(match.events) for match in matches])),
            "refined_share": float(np.mean(refined)),  # the others are the pooled model's forecasts alone
            "matches": shown,
        }

    def _most_alike(self, event: Event, live: np.ndarray) -> list[dict[str, Any]]:
        """One instance per occurrence, by the distance between aligned stretches that end at the same level."""
        lengths = self.spelled["lengths"][event.instances, len(event.symbols) - 1]
        windows, count = self.archive.windows(event.instances, lengths.max()), pieces(len(live), self.ratio)
        aligned = align(windows - windows[:, -1:], windows.shape[1] - lengths, count)
        distance = np.abs(aligned - align(live[None] - live[-1], np.zeros(1, int), count)).sum(axis=1)
        order = np.argsort(distance, kind="stable")
        nearest = order[np.sort(np.unique(event.starts[order], return_index=True)[1])][:SHOWN_INSTANCES]
        return [self.archive.show(event.instances[index], int(lengths[index])) for index in nearest]

    def _detect(self, examples: Examples, span: Span) -> Stretches:
        """Learn the alphabet and the event tree."""
        options, seed = self.options, self.settings.seed
        live = Stretches.of(examples.at(span.subsample(options.examples, seed)), options)
        self.alphabet = Alphabet.learn(live.segments, options.threshold, seed)
        self.spelled = {
            "symbols": self.alphabet.spell(live.segments),
            "starts": live.start_rows,
            "lengths": options.window - live.segments.starts,
        }
        self.tree = EventTree(self.spelled["symbols"], self.spelled["starts"], options.min_freq)
        if not self.tree.root.children:
            raise Unsuitable(f"no shape occurs {options.min_freq} times in the target, so there are no events")
        return live

    def _search_ratio(self, live: Stretches) -> float:
        events, stretches = list(self.tree), []
        for event in events[:: 1 + len(events) // RATIO_EVENTS]:
            some = event.instances[:: 1 + len(event.instances) // RATIO_INSTANCES]
            stretches.append((live.windows[some], live.segments.starts[some, len(event.symbols) - 1]))
        return search_ratio(stretches)

    def _pooled_rows(self, live: Stretches, origins: np.ndarray, steps: np.ndarray) -> Rows:
        states = live.states(np.arange(len(live.batch)), live.earliest, self.pieces[POOLED])
        return live.rows(states[origins], origins, steps)

    def _forecast(self, live: Stretches, event: tuple[int, ...], origins: np.ndarray, starts: np.ndarray) -> np.ndarray:
        horizon = live.batch.shape[1]
        index, steps = np.divmod(np.arange(len(origins) * horizon), horizon)
        inputs = live.inputs(live.states(origins, starts, self.pieces[event])[index], origins[index], steps)
        return self.boosters[event].inplace_predict(inputs).reshape(-1, horizon).copy()

    def save(self, folder: Path) -> None:
        models = [{"event": event, "pieces": self.pieces[event]} for event in self.boosters]
        (folder / "chosen.json").write_text(json.dumps({"params": self.params, "ratio": self.ratio, "models": models}))
        for index, booster in enumerate(self.boosters.values()):
            booster.save_model(folder / f"trees_{index}.ubj")
        np.savez(folder / "alphabet.npz", allow_pickle=False, **vars(self.alphabet))
        np.savez_compressed(folder / "segments.npz", allow_pickle=False, **self.spelled)
        self.archive.save(folder)

    def load(self, folder: Path) -> None:
        chosen = json.loads((folder / "chosen.json").read_text())
        self.params, self.ratio = chosen["params"], chosen["ratio"]
        self.pieces = {tuple(model["event"]): model["pieces"] for model in chosen["models"]}
        self.boosters = {
            event: xgboost.Booster({"nthread": 1}, model_file=folder / f"trees_{index}.ubj")
            for index, event in enumerate(self.pieces)
        }
        with np.load(folder / "alphabet.npz") as alphabet, np.load(folder / "segments.npz") as spelled:
            self.alphabet, self.spelled = Alphabet(**alphabet), dict(spelled)
        self.tree = EventTree(self.spelled["symbols"], self.spelled["starts"], self.options.min_freq)
        self.archive = Archive.load(folder)
