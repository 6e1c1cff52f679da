"""The train stage: one member, refitted before each span, and its out-of-fold forecasts."""

from fusecast.train.issued import Issued, issue_with_record
from fusecast.train.issuing import backtest_spans, failure_notes, issue, issue_at, most_examples, step_before
from fusecast.train.stage import left_out, needless, train
from fusecast.train.trained import Trained, Training

__all__ = [
    "Issued",
    "Trained",
    "Training",
    "backtest_spans",
    "failure_notes",
    "issue",
    "issue_at",
    "issue_with_record",
    "left_out",
    "most_examples",
    "needless",
    "step_before",
    "train",
]
