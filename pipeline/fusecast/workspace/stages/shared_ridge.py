"""Ridge's fits of the backtest, which most members and the intervals start from.

Stages are separate processes, so the sample stage, which all of them follow, makes the fits once and stores them.
"""

from pathlib import Path

from fusecast.clean import Split
from fusecast.features.examples import Examples
from fusecast.models.ridge import Ridge, fit_key, fit_linear, load_linear, save_linear
from fusecast.sample import Sampler
from fusecast.settings import Settings
from fusecast.train.issuing import last_fit_before, most_examples

FOLDER = "ridge"


def store_fits(examples: Examples, split: Split, sampler: Sampler, settings: Settings, output: Path) -> None:
    ridge = Ridge(Ridge.name, settings)
    for cut in sorted({last_fit_before(start, ridge, split) for start, _ in split.blocks}):
        span = sampler.training(examples, cut, settings, most_examples(cut, split, settings))
        if len(span) >= Ridge.fewest_examples:
            seen = examples.before(cut).adjusted(examples.feature_set.effects)
            (folder := output / FOLDER / fit_key(seen, span, settings.metric)).mkdir(parents=True)
            save_linear(fit_linear(seen, span, settings.metric), folder)


def recall_fits(examples: Examples, output: Path) -> None:
    """A fit is found by all that it was made from, so one that no longer suits is never asked for."""
    for folder in (output / FOLDER).glob("*"):
        examples.shared[folder.name] = load_linear(folder)
