"""One task's part of the ablation, which may run in a process of its own."""

import argparse
import pickle

import numpy as np

from benchmarks.ablation.case import Case
from benchmarks.ablation.fusion import fusion_ratios, summary
from benchmarks.ablation.window import window_ratios
from benchmarks.accuracy.tasks import Task
from fusecast.common.atomic import replacing
from fusecast.common.runtime import one_blas_thread


def cached(task: Task, given: argparse.Namespace) -> Case:
    """The cache is a pickle, so name only a folder that this command has filled."""
    pretrained = given.pretrained and not task.is_long
    file = given.cache / f"{task.suite}-{task.name}{'-pretrained' * pretrained}.pickle"
    if not file.exists():
        case = Case.trained(task, given.data, pretrained)
        with replacing(file) as draft:
            draft.write_bytes(pickle.dumps(case))
    return pickle.loads(file.read_bytes())


def measured(given: argparse.Namespace, task: Task) -> tuple[dict[str, float], dict[str, np.ndarray]]:
    with one_blas_thread():
        case, ratios = cached(task, given), {}
        if not given.summary:
            ratios = {f"window: {name}": np.array([ratio, np.nan]) for name, ratio in window_ratios(case)}
            ratios |= dict(fusion_ratios(case))
        return summary(case), ratios
