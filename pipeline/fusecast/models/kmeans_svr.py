"""k-means-SVR, a baseline of the events paper: cluster fixed windows, and regress within each cluster."""

import warnings
from pathlib import Path

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from fusecast.common.runtime import Runtime
from fusecast.features.batch import Batch
from fusecast.features.examples import Examples, Span
from fusecast.models.classical import moving
from fusecast.models.member import Member
from fusecast.settings.section import AtLeastTwo, Section

PER_CLUSTER = 40  # examples, on average; a short history gets fewer clusters
LARGEST_CLUSTER = 1_500  # examples; the kernel costs their square


class KMeansSVR(Member):
    """The steps' regressions share their cluster's kernel, so all steps are forecast by one matrix product."""

    name = "kmeans_svr"
    description = "a regression for each kind of situation"

    fewest_examples = 50
    reads_inputs = False
    learned: dict[str, np.ndarray]

    class Options(Section):
        """kmeans_svr: windows of the target clustered by k-means, with support vector regression per cluster."""

        window: AtLeastTwo = 24
        """The window's length in steps."""
        clusters: PositiveInt = 8
        """The most clusters."""
        c: PositiveFloat = 1.0
        """The cost of an error; more bends the regression further."""
        examples: PositiveInt = 4_000
        """The most origins to train on."""

    @property
    def context_length(self) -> int:
        return self.options.window

    def fit(self, examples: Examples, span: Span, runtime: Runtime) -> None:
        from sklearn.cluster import KMeans
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.metrics.pairwise import rbf_kernel
        from sklearn.svm import SVR

        options, seed = self.options, self.settings.seed
        batch = moving(examples, span.subsample(options.examples, seed))
        windows, horizon = self._windows(batch), batch.shape[1]
        count = min(options.clusters, max(1, len(batch) // PER_CLUSTER))
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # fewer distinct windows than that
            labels = KMeans(count, n_init=2, random_state=seed).fit_predict(windows)
        labels = np.unique(labels, return_inverse=True)[1]
        clusters = [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]
        # The library's centres depend in their last digits on the order in which its threads finish.
        centres = np.stack([windows[rows].mean(axis=0) for rows in clusters])
        clusters = [rows[:: 1 + len(rows) // LARGEST_CLUSTER] for rows in clusters]
        gamma = 1 / (windows.var(axis=0).sum() or 1.0)
        dual, intercept = np.zeros((len(batch), horizon)), np.zeros((len(clusters), horizon))
        for label, rows in enumerate(clusters):
            kernel = rbf_kernel(windows[rows], gamma=gamma)
            for step, target in enumerate(batch.target[rows].T.astype(float)):
                if not len(seen := np.flatnonzero(~np.isnan(target))):
                    continue
                intercept[label, step], scale = np.median(target[seen]), target[seen].std()
                if scale > 0 and not runtime.out_of_time(f"the training of {self.name}"):
                    own = kernel if len(seen) == len(rows) else kernel[np.ix_(seen, seen)]
                    svr = SVR(kernel="precomputed", C=options.c, tol=0.01).fit(own, target[seen] / scale)
                    dual[rows[seen[svr.support_]], step] = svr.dual_coef_[0] * scale
                    intercept[label, step] = svr.intercept_[0] * scale
        support = dual.any(axis=1)
        self.learned = {"centres": centres, "gamma": np.array(gamma), "intercept": intercept}
        self.learned |= {"windows": windows[support], "labels": labels[support], "dual": dual[support]}

    def predict(self, batch: Batch) -> np.ndarray:
        from sklearn.metrics import pairwise_distances_argmin
        from sklearn.metrics.pairwise import rbf_kernel

        learned, windows = self.learned, self._windows(batch)
        labels = pairwise_distances_argmin(windows, learned["centres"])
        change = learned["intercept"][labels]
        for label in np.intersect1d(labels, learned["labels"]):
            rows, support = labels == label, learned["labels"] == label
            kernel = rbf_kernel(windows[rows], learned["windows"][support], gamma=float(learned["gamma"]))
            change[rows] += kernel @ learned["dual"][support]
        return batch.restore(change)

    def _windows(self, batch: Batch) -> np.ndarray:
        """With the anchor at both ends of the horizon, since the target is the change from it."""
        history = batch.history
        window = history.relative(history.at(np.arange(1, self.context_length)))
        return np.hstack([window, history.anchor[:, [0, -1]]], dtype=float)

    def save(self, folder: Path) -> None:
        np.savez(folder / "clusters.npz", allow_pickle=False, **self.learned)

    def load(self, folder: Path) -> None:
        with np.load(folder / "clusters.npz") as stored:
            self.learned = dict(stored)
