"""A wind farm in service: at 10:00 it forecasts tomorrow, from late readings and the issues of a weather forecast."""

import runpy
import shutil
from dataclasses import replace
from datetime import UTC, timedelta
from pathlib import Path

import pandas as pd
import pytest
from mlflow.exceptions import MlflowException

from fusecast import Forecaster
from fusecast.cli.entry import parser
from fusecast.common.errors import InputError
from fusecast.ingest.scheduling import as_moment
from fusecast.service import champion, timing
from fusecast.service.challenge import decide
from fusecast.service.live import Live
from fusecast.settings.service import Registry
from service.plant import Plant
from service.test_pyfunc import wrapped

pytestmark = pytest.mark.filterwarnings("ignore::fusecast.DataWarning")
READINGS, ISSUES = runpy.run_path(str(Path(__file__).parents[2] / "examples/wind_farm.py"))["tables"]()
TRAINED, HOUR, DAY = pd.Timestamp("2025-02-15 10:00"), timedelta(hours=1), timedelta(days=1)
READINGS = READINGS.assign(power=READINGS["power"] + 15 * READINGS["time"].dt.day.isin([9, 15, 21, 27]))
EVENTS = "name,start\n" + "".join(f"boost,2025-01-{day:02}\n" for day in (9, 15, 21, 27)) + "boost,2025-02-09\n"
EVENTS += "boost,2025-02-15\nboost,2025-02-21\n"
TIMING = {"issued": "issued", "issue_at": "10:00", "delay": "6h", "covers": "next_day"}


def rescheduled(layout, **changes):
    return layout.model_copy(update={"schedule": layout.schedule.model_copy(update=changes)})


class Farm(Plant):
    now = TRAINED.to_pydatetime().replace(tzinfo=UTC)

    def export(self, readings=READINGS, issues=ISSUES):
        readings.to_csv(self.file, index=False)
        issues.to_csv(self.file.with_name("issues.csv"), index=False)

    def train(self, moment):
        self.now = moment.to_pydatetime().replace(tzinfo=UTC)
        self.export(READINGS[READINGS["time"] <= moment - 6 * HOUR])
        self.fit()


@pytest.fixture(scope="module")
def trained(template, tmp_path_factory):
    """It starts from the plant's workspace, whose MLflow store takes seconds to make."""
    root = shutil.copytree(template, tmp_path_factory.mktemp("farm") / "farm", symlinks=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("MLFLOW_TRACKING_URI", raising=False)
        patch.chdir(root)
        farm = Farm(root)
        (root / "events.csv").write_text(EVENTS)
        tables = {"future": "issues.csv", "events": "events.csv"}
        farm.set({"target": "power", "series": None, "known": ["wind"], "horizon": 1} | tables | TIMING)
        farm.train(TRAINED)
        farm.retrain(lambda: None)
    return root


@pytest.fixture
def farm(trained, tmp_path, monkeypatch):
    """Its files also hold all that comes later."""
    monkeypatch.chdir(shutil.copytree(trained, tmp_path / "farm", symlinks=True))
    farm = Farm(tmp_path / "farm")
    farm.export()
    return farm


def test_a_refresh_reads_as_of_the_clock_and_follows_the_issues_and_events(farm):
    first = farm.forecast
    assert first["time"].tolist() == list(pd.date_range("2025-02-16", periods=24, freq="h"))
    farm.set({"schedule.timezone": "Europe/Oslo"})
    farm.now -= HOUR
    farm.refresh()
    pd.testing.assert_frame_equal(farm.forecast, first)

    farm.export(issues=ISSUES.assign(wind=ISSUES["wind"] + 2 * (ISSUES["issued"] == TRAINED - 4 * HOUR)))
    farm.refresh()
    assert (windy := farm.forecast["forecast"].mean()) > first["forecast"].mean() + 1
    Path("events.csv").write_text(EVENTS + "boost,2025-02-16\n")
    farm.refresh()
    assert farm.forecast["forecast"].mean() > windy + 3


def test_now_replaces_the_clock_but_does_not_go_back_unasked(farm):
    args = parser().parse_args(["refresh", "--now", "2025-02-17T10:00"])
    args.handler(args)
    assert (farm.live.origin, farm.live.issued) == ("2025-02-17 04:00:00", farm.now + 2 * DAY)
    with pytest.raises(InputError, match="after --now"):
        farm.refresh(as_of="2025-02-12T10:00")
    farm.refresh(as_of="2025-02-12T10:00", force=True)
    farm.refresh()
    assert farm.history["actual"].notna().sum() == 48 and farm.live.health.forecasts == 24  # it had seen the 13th


def test_late_input_warns_and_is_stale_only_beyond_the_delay(farm):
    settings, live = farm.workspace.settings(), farm.live
    assert live.staleness(farm.now + 2 * HOUR, settings) is None
    assert "10 hours old" in live.staleness(farm.now + 4 * HOUR, settings)
    assert Live.model_validate(live.model_dump(exclude={"delay"})).delay == timedelta(0)  # of an earlier release

    farm.export(READINGS[READINGS["time"] < TRAINED + 10 * HOUR], ISSUES[ISSUES["issued"] < TRAINED + 18 * HOUR])
    farm.refresh(now=farm.now + DAY)
    assert len(farm.forecast) == 24 and farm.forecast["time"][0] == pd.Timestamp("2025-02-17")
    assert all(words in " ".join(farm.live.warnings) for words in ("late, so forecast", "is missing"))


def test_the_live_error_is_that_of_the_moments_of_issue(farm):
    for hours in (3, 24.1, 72):
        farm.refresh(now=farm.now + hours * HOUR)
    assert farm.history["actual"].notna().sum() == 3 * 24
    assert farm.live.health.forecasts == 2 * 24 and farm.live.health.judged and not farm.live.health.alarm

    layout = champion.checked(champion.folder(farm.workspace)).layout
    later = rescheduled(layout, issue_at=[(None, 37800)])  # 10:30
    moments = [as_moment(f"2025-02-15 {time}", layout.grid) for time in ("10:05", "10:30", "11:05")]
    assert [timing.awaits_issue(later, each) for each in moments] == [True, False, False]


def test_the_contest_is_held_at_the_moments_of_issue(farm):
    farm.train(TRAINED + 5 * DAY)
    assert "newer than the champion" in farm.retrain(lambda: None)
    figures = farm.metrics(3)
    assert figures["compared_forecasts"] == figures["compared_steps"] <= 4 * 24
    assert figures["champion_rmse"] == pytest.approx(figures["challenger_rmse"], rel=0.3)


def test_a_longer_delay_is_another_question_and_no_shrunken_file(farm):
    model, record = champion.load(farm.workspace, champion.folder(farm.workspace))
    other = model.learned.model_copy(update={"layout": rescheduled(model.learned.layout, delay=8 * 3600 * 10**6)})
    assert "timing changed" in decide((replace(model, learned=other), record), (model, record), None, Registry()).reason
    earlier = farm.live.newest - 1
    farm.live.refuse_shrunken({"": earlier}, read_until=earlier)
    with pytest.raises(InputError, match="now ends at"):
        farm.live.refuse_shrunken({"": earlier}, read_until=farm.live.newest)


def test_the_derived_horizon_is_no_change_of_the_settings(farm):
    for change, same in [({}, True), ({"horizon": 70}, False), ({"horizon": 5}, False)]:
        farm.set(change)
        assert champion.has_current_settings(farm.workspace, farm.workspace.latest / "model") == same


def test_the_served_model_takes_issues_a_moment_and_events(farm, tmp_path):
    model, now = Forecaster.load(champion.folder(farm.workspace)), "2025-02-20T10:00"
    served, request = wrapped(model, tmp_path), pd.concat([READINGS, ISSUES])
    expected = model.predict(READINGS, ISSUES, now=now)
    for rows in (request.astype("str"), READINGS.merge(ISSUES, how="outer")):
        pd.testing.assert_frame_equal(served.predict(rows, {"now": now}), expected)
    pd.testing.assert_frame_equal(served.predict(request), model.predict(READINGS, ISSUES))
    calm = served.predict(request, {"now": now, "events": "name,start\nboost,2025-01-09"})
    assert calm["forecast"].mean() < expected["forecast"].mean() - 3
    for rows, params, message in [
        (request[: len(READINGS)], {}, "rows of issues"),
        (request, {"now": "soon"}, "no moment"),
        (request, {"events": "events.csv"}, "no rows"),
    ]:
        with pytest.raises(MlflowException, match=message):
            served.predict(rows, params)
