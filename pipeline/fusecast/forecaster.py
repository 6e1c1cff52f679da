"""The Python interface."""

import inspect
import time
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import pandas as pd

from fusecast import chain
from fusecast.anomalies import episode_table, scan
from fusecast.common import outputs
from fusecast.common.errors import DataWarning, InputError, Note, suggest
from fusecast.common.progress import progress
from fusecast.common.runtime import Runtime
from fusecast.evaluate.frames import QuantileColumns, recent_history
from fusecast.forecast import storage
from fusecast.forecast.model import Model
from fusecast.forecast.outlook import Outlook
from fusecast.forecast.overrides import overridden
from fusecast.forecast.record import Record
from fusecast.forecast.scenarios import compare_plans
from fusecast.ingest import is_query, source_files
from fusecast.ingest.files.frames import ArrowTable, PolarsFrame
from fusecast.large.cluster import spread_over
from fusecast.large.runs import OF_THE_TRAINING, partitioned
from fusecast.models.instances import instance_settings, is_instance_name, restored
from fusecast.orders import orders_for, with_terms
from fusecast.settings import Settings, parse
from fusecast.settings.reading import TABLES

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

Source: TypeAlias = pd.DataFrame | PolarsFrame | ArrowTable | str | PathLike[str]
ARGUMENTS = ["target", "time", "horizon", "series", "known", "static", "preset", "time_limit", "metric", "seed"]
ARGUMENTS += ["quantiles", "hierarchy", "bounds", "exclude", "increasing", "decreasing", "events", "stamp"]
ARGUMENTS += ["issued", "issue_at", "delay", "covers", "available", "lifecycle", "price"]
NESTED = {"models": "train.models", "levels": "fuse.levels", "holidays": "clean.holidays"}
DRIVER = "python"  # as MLflow's runs name it
FEWEST_PLOTTED, PLOTTED_HORIZONS = 100, 5  # steps of history before a forecast


class Forecaster:
    """A tuned, fused and backtested forecast of `target`, `horizon` steps ahead.

    An argument left at None takes its value from `params`, or else its default. Wherever a method takes a frame, it
    takes one of pandas or Polars, an Arrow table, a file, a folder, a glob or a SQL query. Results are pandas frames.

    Args:
        target: The column to forecast, or several. Several add a column `target` to the results.
        time: The time column, or several that together give the time. Detected by default.
        horizon: How many steps to forecast.
        series: The column that tells series apart, or several keys. One global model serves all series.
        known: Covariates whose future values are known. Other columns are past covariates.
        static: Attributes with one value per series, such as a shop's region.
        hierarchy: The sums to forecast beside the single series, each as the list of keys that it keeps; [] is the
            grand total. "all" is every combination of the keys. Forecasts then add up.
        bounds: The lowest and the highest value that a series can take. Either may be None.
        exclude: Periods that will not recur, as (start, end) with both included, such as [("2020-03", "2020-10")].
        holidays: Countries or regions whose public holidays matter, such as "US" or ["DE-BY", "AT"].
        events: A table of your own holidays and campaigns: `name`, `start`, perhaps `end`, and any keys. Those of one
            name share an effect. List the coming ones too.
        increasing: Known covariates whose rise never lowers the forecast at that step.
        decreasing: Known covariates whose rise never raises it, such as a price.
        stamp: "end" if a step bears its last day, as weeks often do, or "start". Detected by default.
        available: A column that is false, or below 1, where demand could not be met. Sales there are only a lower
            bound, and the forecast is of demand.
        lifecycle: A table of keys and any of `starts`, `ends`, `replaces`, `like` and `scale`. A row serves every
            series that its keys fit; `replaces` and `like` hold another value of its last key. Results gain `status`.
        price: A known covariate by which results also give the `revenue`.
        issued: The column of the future table that says when each row became known. That table may then hold every
            issue, for `fit` and `predict` alike, and the history need not repeat its covariates.
        issue_at: When forecasts are made, such as "10:00" or "Fri 10:00"; or several such times. Tuning, fusion and
            the backtest are judged at those moments.
        delay: How late the target's values arrive, such as "6h"; or a mapping by column.
        covers: The steps that are wanted and scored: "next_day", "next_week" or "next_month", which count from the
            moment of issue and need no `horizon`; or a pair such as (3, 6), which counts from the last known value.
        levels: Interval levels in per cent; 80 and 95 by default.
        quantiles: Quantiles that every result shows, and that the quantile loss scores, such as [0.5, 0.95].
        preset: "fast" (no TensorFlow), "balanced" (the default), "best" (adds the pretrained `chronos`, and needs
            the extra `pretrained`) or "full" (every model but `chronos`).
        models: Members in place of the preset's: built-in names, scikit-learn regressors such as `Lasso(alpha=0.1)`
            or a Pipeline, or import paths such as "package.module.Class" of a `Member` or a regressor. A regressor is
            copied and never changed. Results name it by its class and a number, as in `Lasso-1`.
        time_limit: Seconds for the whole fit.
        metric: What tuning and fusion minimise: "rmse" (the default), "mae", "mase" or "quantile".
        seed: The same seed gives the same forecast and paths; 0 by default.
        params: Any setting of params.yaml, nested or dotted, such as {"fuse.operator": "owa"}.
        verbose: Whether progress is shown on standard error.
        track: Whether `fit` logs a run to MLflow, as `log_run` does. If that fails, it warns and keeps the fit.
    """

    def __init__(
        self,
        target: str | Sequence[str],
        time: str | Sequence[str] | None = None,
        horizon: int | None = None,
        series: str | Sequence[str] | None = None,
        known: Sequence[str] | None = None,
        *,
        static: Sequence[str] | None = None,
        hierarchy: Sequence[Sequence[str]] | str | None = None,
        bounds: tuple[float | None, float | None] | None = None,
        exclude: Sequence[tuple[Any, Any]] | None = None,
        holidays: str | Sequence[str] | None = None,
        events: Source | None = None,
        increasing: Sequence[str] | None = None,
        decreasing: Sequence[str] | None = None,
        stamp: str | None = None,
        available: str | None = None,
        lifecycle: Source | None = None,
        price: str | None = None,
        issued: str | None = None,
        issue_at: str | Sequence[str] | None = None,
        delay: str | Mapping[str, str] | None = None,
        covers: str | tuple[int, int] | None = None,
        levels: Sequence[float] | None = None,
        quantiles: Sequence[float] | None = None,
        preset: str | None = None,
        models: Sequence[Any] | None = None,
        time_limit: float | None = None,
        metric: str | None = None,
        seed: int | None = None,
        params: Mapping[str, Any] | None = None,
        verbose: bool = True,
        track: bool = False,
    ) -> None:
        self.target, self.time, self.horizon, self.series, self.known = target, time, horizon, series, known
        self.static, self.holidays, self.levels, self.quantiles = static, holidays, levels, quantiles
        self.hierarchy, self.bounds, self.exclude = hierarchy, bounds, exclude
        self.available, self.lifecycle, self.price = available, lifecycle, price
        self.issued, self.issue_at, self.delay, self.covers = issued, issue_at, delay, covers
        self.events, self.increasing, self.decreasing, self.stamp = events, increasing, decreasing, stamp
        self.preset, self.models, self.time_limit, self.metric, self.seed = preset, models, time_limit, metric, seed
        self.params, self.verbose, self.track = params, verbose, track
        self._fitted: tuple[Model, Record] | None = None

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The arguments by name, as scikit-learn's `clone` asks for them.

        Args:
            deep: Changes nothing, since no argument is itself an estimator.
        """
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def set_params(self, **arguments: Any) -> Self:
        """Change arguments for the next `fit`. Until then, an earlier fit forecasts as it did.

        Args:
            arguments: Any of those of `Forecaster`.
        """
        names = self.get_params()
        if unknown := [name for name in arguments if name not in names]:
            hint = f"{suggest(unknown[0], names)} Other settings go in params, as in params={{'fuse.operator': 'owa'}}."
            raise InputError(f"Forecaster has no argument {unknown[0]!r}. {hint}")
        for name, value in arguments.items():
            setattr(self, name, value)
        return self

    def fit(self, frame: Source, future: Source | None = None) -> Self:
        """Tune, train, fuse and backtest, and then refit on all data.

        Args:
            frame: The history: a row per time and series. It may end with the plan: a row for each step ahead, with
                the known covariates and no target.
            future: The known covariates of the steps ahead. It only lets the report show the forecast. With
                `issued`, it holds their past issues, which the model learns from.
        """
        started, settings, unlogged = time.time(), self._settings(), list[Note]()
        with progress(self.verbose):
            future = settings.future if future is None else future
            runtime = Runtime.within(settings.time_limit)
            with partitioned(frame, future, settings) as run:
                self._fitted = run.fit(runtime, False) if run else chain.fit(frame, settings, runtime, future)
                if run and run.has_plan:
                    self._fitted = self._model, run.reported(*self._fitted)[0]
            if self.track:
                from fusecast.workspace.stages.single_fit import try_to_log_fit

                unlogged = try_to_log_fit(*self._fitted, DRIVER, started, "To log it later, call log_run().")
        _warn([*self._record.notes, *unlogged])
        return self

    def predict(
        self,
        frame: Source,
        future: Source | None = None,
        levels: Sequence[float] | None = None,
        quantiles: Sequence[float] | None = None,
        *,
        now: Any = None,
        overrides: Source | None = None,
        lifecycle: Source | None = None,
    ) -> pd.DataFrame:
        """The next `horizon` steps after the end of `frame`, without refitting.

        Args:
            frame: The history, which may be newer than the one that was fitted. It may end with the plan.
            future: The known covariates of the steps to forecast, and any new series with their static attributes.
            levels: Interval levels in per cent, in place of the model's.
            quantiles: Probabilities between 0 and 1, in place of the model's. Each adds a column such as `q0.9`.
            now: The moment of the forecast. Values and issues that were not known by then are ignored. By default it
                is the newest value's time plus `delay`. Without a zone, it is in the data's.
            overrides: A table of keys (empty for a sum), `time`, perhaps `until`, one of `forecast`, `factor` and
                `add`, and a `reason`. The column `statistical` then keeps the model's own figure.
            lifecycle: A newer table of the life cycle, in place of the model's.

        Returns:
            A row per series and step: `series` and its keys, `time`, `step`, `forecast`, the bounds and the quantiles.
            A step that the weekly timetable has closed gets no row.
        """
        columns, given = self._columns(levels, quantiles), {"now": now, "overrides": overrides, "lifecycle": lifecycle}
        if (table := self._in_partitions(outputs.FORECAST, frame, future, _as_settings(columns), given)) is not None:
            return table
        return self._outlook(frame, future, now, overrides, lifecycle).by_step(columns)

    def totals(
        self,
        frame: Source,
        future: Source | None = None,
        by: str | None = None,
        levels: Sequence[float] | None = None,
        quantiles: Sequence[float] | None = None,
        *,
        now: Any = None,
        overrides: Source | None = None,
        lifecycle: Source | None = None,
        to_date: bool = False,
    ) -> pd.DataFrame:
        """Sums over time, with intervals that allow for the dependence between the steps' errors.

        Args:
            frame: The history.
            future: The known covariates of the steps to forecast, and any new series with their static attributes.
            by: A calendar period such as "W", "MS", "QS" or "YS". By default, the whole horizon.
            levels: Interval levels in per cent, in place of the model's.
            quantiles: Probabilities between 0 and 1, in place of the model's.
            now: The moment of the forecast, as for `predict`.
            overrides: As for `predict`.
            lifecycle: Likewise.
            to_date: Whether a period that has begun includes its actuals so far. A week is then split across months
                by its days.

        Returns:
            A row per series and period, as from `predict`. `time` labels the period, and `steps` counts the forecast
            steps in it, which may be fewer than a whole period has.
        """
        columns, by = self._columns(levels, quantiles), self._checked({"totals": by}).totals
        given = {"now": now, "overrides": overrides, "lifecycle": lifecycle, "to_date": to_date}
        asked = _as_settings(columns) | {"totals": by}
        if (table := self._in_partitions(outputs.TOTALS, frame, future, asked, given)) is not None:
            return table
        return self._outlook(frame, future, now, overrides, lifecycle, whole=to_date).totals(by, columns, to_date)

    def simulate(
        self,
        frame: Source,
        future: Source | None = None,
        paths: int = 1000,
        *,
        now: Any = None,
        overrides: Source | None = None,
        lifecycle: Source | None = None,
    ) -> pd.DataFrame:
        """Possible futures, drawn from the forecast's distribution with the model's seed.

        Args:
            frame: The history.
            future: The known covariates of the steps to forecast, and any new series with their static attributes.
            paths: How many for each series. A request too large for memory is refused.
            now: The moment of the forecast, as for `predict`.
            overrides: As for `predict`.
            lifecycle: Likewise.

        Returns:
            A row per series, step and path: `series` and its keys, `time`, `step`, `path` (from 1) and `value`.
        """
        if (count := self._checked({"paths": paths}).paths) is None:
            raise InputError("paths is empty. Give the number of paths, such as 1000.")
        return self._outlook(frame, future, now, overrides, lifecycle).paths(count)

    def scenarios(self, frame: Source, plans: Mapping[str, Source]) -> pd.DataFrame:
        """The forecast under each of several plans.

        Args:
            frame: The history.
            plans: By name, a table of the known covariates of the steps to forecast.

        Returns:
            The tables of `predict` one below the other, with `scenario`, and the `change` from the first plan's.
        """
        table, notes = compare_plans(self._model, frame, plans, self._columns())
        _warn(notes)
        return table

    def orders(
        self,
        frame: Source,
        stock: Source,
        future: Source | None = None,
        lead_time: int = 0,
        review: int = 1,
        holding_cost: float | None = None,
        shortage_cost: float | None = None,
        service_level: float | None = None,
        *,
        now: Any = None,
        overrides: Source | None = None,
        lifecycle: Source | None = None,
    ) -> pd.DataFrame:
        """What to order of each item, with unmet demand lost.

        Args:
            frame: The history.
            stock: The keys, `on_hand`, and perhaps `due_1`, `due_2`, ..., which arrive at the start of those steps.
                It may also have `pack`, `minimum`, and any of the five terms below, item by item.
            future: The known covariates of the steps to forecast.
            lead_time: The order arrives at the start of step `lead_time + 1`.
            review: The steps until the next order.
            holding_cost: Of a unit that is in stock at the end of a step.
            shortage_cost: Of a unit of demand that is lost.
            service_level: In place of the costs: the chance of meeting all demand from this delivery to the next.
            now: The moment of the forecast, as for `predict`.
            overrides: As for `predict`.
            lifecycle: Likewise.

        Returns:
            For each row of `stock`: `series` and its keys, `order`, the `expected_demand` over lead time and review,
            the `safety_stock` beyond it, and the `stockout_risk` from this delivery to the next.
        """
        settings = with_terms(
            self._model.learned.settings, lead_time, review, holding_cost, shortage_cost, service_level
        )
        given = {"now": now, "overrides": overrides, "lifecycle": lifecycle}
        asked = {"orders": settings.orders.model_dump()}
        if (table := self._in_partitions(outputs.ORDERS, frame, future, asked, given, stock)) is not None:
            return table
        table, notes = orders_for(self._outlook(frame, future, now, overrides, lifecycle), stock, settings)
        _warn(notes)
        return table

    def backtest_orders(
        self,
        frame: Source,
        reviews: int,
        stock: Source | None = None,
        future: Source | None = None,
        lead_time: int = 0,
        review: int = 1,
        holding_cost: float | None = None,
        shortage_cost: float | None = None,
        service_level: float | None = None,
        *,
        cover: float | None = None,
        by_series: bool = False,
    ) -> pd.DataFrame:
        """Play `orders` on past sales, beside a plain rule. An earlier `fit` is neither needed nor changed.

        Args:
            frame: The whole history.
            reviews: How many of the latest to play. The model is fitted once, before them.
            stock: The items and their own terms, as for `orders`; its amounts are not used. All series by default.
            future: With `issued`, the issues of the known covariates.
            lead_time: As for `orders`.
            review: Likewise.
            holding_cost: Likewise.
            shortage_cost: Likewise.
            service_level: Likewise.
            cover: The steps of recent mean sales that the plain rule orders up to; the lead time and two reviews.
            by_series: Whether each item gets rows of its own.

        Returns:
            A row per `policy`: `cost`, `fill_rate`, the `service_level` achieved, `mean_stock`, `demand` and `lost`.
        """
        from fusecast.cutoffs.orders import replay_orders

        settings = with_terms(self._settings(), lead_time, review, holding_cost, shortage_cost, service_level)
        future = settings.future if future is None else future
        with progress(self.verbose):
            table, notes = replay_orders(frame, settings, reviews, stock, future, cover, by_series)
        _warn(notes)
        return table

    def anomalies(self, frame: Source, future: Source | None = None, false_alarms: float | None = None) -> pd.DataFrame:
        """The spikes, stuck and dead meters and lasting shifts in `frame`, each judged by the forecast before it.

        Args:
            frame: A history, which may be newer than the one that was fitted.
            future: With `issued`, the issues of the known covariates.
            false_alarms: The most episodes for each step of a sound series; 0.001 by default.

        Returns:
            A row per episode of a single series: `series` and its keys, `start`, `end` (the last affected step seen),
            `kind` (`spike`, `stuck`, `dead` or `shift`), and `actual` and `expected` where they differ most.
        """
        options = self._model.learned.settings.anomalies
        if false_alarms is not None:
            options = self._checked({"anomalies": options.model_dump() | {"false_alarms": false_alarms}}).anomalies
        table = self._model.read_past(frame, future)
        _warn(table.notes)
        return episode_table(table, scan(self._model, self._record.backtest.forecasts, table, options).episodes)

    def leaderboard(self) -> pd.DataFrame:
        """Each model's errors on the test span, best first."""
        return self._record.backtest.leaderboard.copy()

    def backtest(self, frame: Source | None = None, future: Source | None = None) -> pd.DataFrame:
        """The test span's forecasts beside the actuals.

        Args:
            frame: A newer history. Given one, the forecasts are those for its rows after the last fit.
            future: With `issued`, the issues of the known covariates for those rows.
        """
        if frame is None:
            return self._record.backtest.forecasts.copy()
        return self._model.replay(self._model.read_past(frame, future), self._model.learned.until)

    def cross_validate(
        self,
        frame: Source,
        cutoffs: Any,
        future: Source | None = None,
        against: str | Sequence[str] | None = None,
        refit: bool = True,
    ) -> pd.DataFrame:
        """Fit and forecast at each cut-off, from what was known then. An earlier `fit` is neither needed nor changed.

        Args:
            frame: The whole history.
            cutoffs: The last times whose values were known; without a zone, in the data's. Or a count, for the latest
                ones whose wanted steps all have actuals and do not overlap.
            future: With `issued`, the issues of the known covariates. Otherwise the history's later rows give them.
            against: Columns of `frame` that hold other forecasts. No fit sees them.
            refit: Whether to fit at every cut-off, or only at the first.

        Returns:
            The table of `backtest`, with `cutoff` and the columns `against`.
        """
        from fusecast.cutoffs import cross_validate

        settings, options = self._settings(), dict[str, Any](shown=self.verbose)
        future = settings.future if future is None else future
        options |= {"spread": spread} if (spread := spread_over(settings)) else {}
        with progress(self.verbose):
            validation = cross_validate(frame, settings, cutoffs, future, against, refit, **options)
        _warn(validation.notes)
        return validation.forecasts

    def explain(
        self,
        frame: Source | None = None,
        future: Source | None = None,
        *,
        now: Any = None,
        overrides: Source | None = None,
        lifecycle: Source | None = None,
    ) -> pd.DataFrame:
        """Why the forecast after `frame` is what it is; or without a frame, what drives the forecasts in general.

        Args:
            frame: A history, as for `predict`.
            future: The known covariates of the steps after it.
            now: The moment of the forecast, as for `predict`.
            overrides: As for `predict`.
            lifecycle: Likewise.

        Returns:
            With a frame, a row per series, step and part: `series` and its keys, `time`, `step`, `part` and `value`.
            The values are in the target's units, and add up to the forecast. Without one, a row per `driver` with its
            `share`.
        """
        if frame is not None:
            given = {"now": now, "overrides": overrides, "lifecycle": lifecycle}
            table = self._in_partitions(outputs.PARTS, frame, future, {}, given)
            return self._outlook(frame, future, now, overrides, lifecycle).parts() if table is None else table
        if future is not None:
            raise InputError("explain got a future but no frame. Give the history that the future follows.")
        shares = self._record.backtest.verdict.importance
        return pd.DataFrame({"driver": list(shares), "share": list(shares.values())})

    def describe(self, frame: Source | None = None) -> dict[str, dict[str, Any]]:
        """What members can show of themselves, by name: `mge_sp` its matched events, `tacn` its attention.

        Args:
            frame: A history. Given one, the members that carry weight describe the forecast after it, and not the
                backtest.
        """
        if frame is None:
            shown = {training.name: training.description for training in self._record.findings.trainings}
        else:
            shown = self._model.describe(self._model.read(frame, future=None))
        return {name: description for name, description in shown.items() if description}

    def plot(self, frame: Any = None, future: Source | None = None, series: object = None) -> "Figure":
        """A Plotly figure of one series' forecast, with its intervals and its recent history.

        Args:
            frame: A history, as for `predict`; the training data by default. A series' id may stand here instead.
            future: The known covariates of the steps after `frame`.
            series: The id of the series to draw; the first by default.
        """
        from fusecast.report import forecast_figure

        if series is None and future is None and not self._is_data(frame):
            frame, series = None, frame
        if frame is None:
            if future is not None:
                raise InputError("plot got a future but no frame. Give the history that the future follows.")
            return forecast_figure(self._record, series)
        table = self._model.read(frame, future=future)
        outlook, notes = self._model.outlook(table, future)
        _warn([*table.notes, *notes])
        steps = max(FEWEST_PLOTTED, PLOTTED_HORIZONS * self._model.learned.settings.horizon)
        history, forecast = recent_history(self._model.with_sums(table), steps), outlook.by_step(self._columns())
        return forecast_figure(
            replace(self._record, history=history, forecast=forecast, paths=None, last_year=outlook.last_year()), series
        )

    def log_run(self) -> str:
        """Log the fit to MLflow, with its settings, choices, trials, backtest, report and model. Returns the run's id.

        It goes to MLFLOW_TRACKING_URI, or else to mlruns/ in the workspace or the current folder.
        """
        from fusecast.workspace.stages.single_fit import log_fit

        return log_fit(self._model, self._record, DRIVER)

    def report(self, path: str | PathLike[str] = "report.html") -> Path:
        """Write the report, one HTML file that needs no network.

        Args:
            path: The file to write.
        """
        from fusecast.report import write_report

        write_report(self._record, Path(path))
        return Path(path)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model as a folder that holds no code.

        Args:
            path: The folder. An earlier model there is replaced, and nothing else is.
        """
        storage.save(self._model, self._record, Path(path))

    @classmethod
    def load(cls, path: str | PathLike[str], trusted: str | Sequence[str] = ()) -> Self:
        """Read a saved model, of this release or an earlier one. No code in the folder is run.

        Args:
            path: The folder that `save` wrote.
            trusted: The import paths of your own members, and of whatever an estimator holds from outside
                scikit-learn. They are imported only if they are named here.
        """
        trusted = [trusted] if isinstance(trusted, str) else trusted
        model, record = storage.load(Path(path), trusted)
        settings = model.learned.settings
        stored, models = settings.model_dump(), None
        if any(map(is_instance_name, settings.train.models)):
            names, arguments = stored["train"].pop("models"), stored["train"]["arguments"]
            models = [
                restored(name, arguments.pop(name), trusted) if is_instance_name(name) else name
                for name in dict.fromkeys(names)
            ]
        forecaster = cls(**{name: stored.pop(name) for name in ARGUMENTS}, models=models, params=stored)
        forecaster._fitted = model, record
        return forecaster

    def __repr__(self) -> str:
        given = {name: getattr(self, name) for name in [*ARGUMENTS, *NESTED]}
        given |= {name: ... for name in TABLES if not isinstance(given.get(name), str | PathLike | None)}
        call = f"Forecaster({', '.join(f'{name}={value!r}' for name, value in given.items() if _is_given(value))})"
        if self._fitted is None:
            return f"{call}, not fitted"
        data, verdict = self._record.findings.data, self._record.backtest.verdict
        served = self._record.findings.final_fusion.commonest
        return (
            f"{call}\n  fitted on {data.rows:,} steps of {data.layout.grid.label} in {data.series:,} series\n"
            f"  {served.operator} of {', '.join(served.members)}\n"
            f"  backtest {verdict.metric.upper()} {abs(verdict.gain):.1f}% "
            f"{'below' if verdict.gain >= 0 else 'above'} {verdict.baseline}"
        )

    def _outlook(
        self,
        frame: Source,
        future: Source | None,
        now: Any,
        overrides: Source | None,
        lifecycle: Source | None,
        whole: bool = False,
    ) -> Outlook:
        model = self._model.with_tables(lifecycle=lifecycle)
        table = model.read(frame, whole, future, now)
        outlook, notes = model.outlook(table, future)
        outlook, remarks = overridden(outlook, overrides)
        _warn([*table.notes, *notes, *remarks], depth=4)
        return outlook

    def _in_partitions(
        self, name: str, frame: Source, future: Source | None, asked: dict, given: dict, stock: Source | None = None
    ) -> pd.DataFrame | None:
        """The result of this file name with the `asked` settings; None if `frame` is to be read whole."""
        if not isinstance(frame, str | PathLike):
            return None
        cluster = self._checked(self.params or {}).cluster  # today's, which need not be that of the training
        settings = parse(self._model.learned.settings.model_dump(), asked).model_copy(update={"cluster": cluster})
        with progress(self.verbose), partitioned(frame, future, settings, self._model, OF_THE_TRAINING | given) as run:
            if run is None:
                return None
            results = run.forecast(self._model, [name], stock=stock)
            _warn(results.notes, depth=4)
            return results.frame(name)

    def _is_data(self, given: Any) -> bool:
        """Whether the first argument of `plot` is a history. Text is a series' id, unless it only fits a source."""
        from fusecast.report.series_tables import names

        if not isinstance(given, str):
            return not (pd.api.types.is_scalar(given) or isinstance(given, tuple))
        try:
            return given not in names(self._record) and (is_query(given) or bool(source_files(given)))
        except InputError:
            return False

    def _columns(
        self, levels: Sequence[float] | None = None, quantiles: Sequence[float] | None = None
    ) -> QuantileColumns:
        own = self._model.learned.settings
        if levels is None and quantiles is None:
            return QuantileColumns.of(own)
        asked = QuantileColumns.of(own, levels, quantiles)
        return QuantileColumns.of(self._checked(_as_settings(asked)))

    def _checked(self, arguments: Mapping[str, Any]) -> Settings:
        """Arguments of a method are checked as the settings of the same names are."""
        own = self._model.learned.settings
        # The members' groups are lent, since building their defaults costs more than the check.
        return parse({"target": own.target, "train": own.train}, arguments)

    def _settings(self) -> Settings:
        keys = {name: name for name in ARGUMENTS} | NESTED
        given = {key: getattr(self, name) for name, key in keys.items() if getattr(self, name) is not None}
        if self.models is not None:
            given |= instance_settings(self.models)
            given["preset"] = "balanced"  # the one preset that leaves every list of models as it is
        settings = parse(self.params or {}, given)
        if "horizon" not in settings.model_fields_set and not settings.covers:
            raise InputError("The horizon is missing: pass horizon, the number of steps to forecast.")
        return settings

    @property
    def _model(self) -> Model:
        return self._parts()[0]

    @property
    def _record(self) -> Record:
        return self._parts()[1]

    def _parts(self) -> tuple[Model, Record]:
        if self._fitted is None:
            raise InputError("This Forecaster is not fitted: call fit first, or Forecaster.load a saved one.")
        return self._fitted


def _as_settings(columns: QuantileColumns) -> dict[str, Any]:
    return {"fuse.levels": columns.levels, "quantiles": columns.quantiles}


def _is_given(value: object) -> bool:
    return value is not None and not (isinstance(value, list | tuple) and value in ([], (None, None)))


def _warn(notes: Iterable[Note], depth: int = 3) -> None:
    for note in notes:
        if note.warning:
            warnings.warn(note.text, DataWarning, stacklevel=depth)
