"""The train stage: one member, refitted before each span, and its out-of-fold forecasts."""

from fusecast.train.issuing import backtest_spans, failure_notes, issue, issue_at, most_examples, step_before
from fusecast.train.stage import left_out, needless, train
from fusecast.train.trained import Trained, Training

__all__ = [
    "Trained",
    "Training",
    "backtest_spans",
    "failure_notes",
    "issue",
    "issue_at",
    "left_out",
    "most_examples",
    "needless",
    "step_before",
    "train",
]
