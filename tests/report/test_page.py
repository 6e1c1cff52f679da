"""What the page says, and how it is written."""

import html
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from fusecast.common.errors import Note
from fusecast.evaluate.significance import Comparison
from fusecast.fuse.stacking import Weights
from fusecast.models.catalogue import MODELS
from fusecast.report import glossary, write_report
from fusecast.train import left_out


@pytest.fixture
def read(tmp_path):
    """The text of a record's report."""

    def text(record):
        write_report(record, tmp_path / "report.html")
        page = re.sub(r"<(script|style).*?</\1>", "", (tmp_path / "report.html").read_text("utf-8"), flags=re.S)
        return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page)).split())

    return text


def judged(record, gain, p_value=0.001, better="fused", blocks=20, coverage=(0.8, 0.95)):
    pair = Comparison(better=better, worse="naive" if better == "fused" else "fused", p_value=p_value)
    changes = {"baseline": "naive", "gain": gain, "p_value": p_value, "blocks": blocks, "comparisons": [pair]}
    board = record.backtest.leaderboard.assign(coverage_80=coverage[0], coverage_95=coverage[1])
    verdict = record.backtest.verdict.model_copy(update=changes)
    return replace(record, backtest=replace(record.backtest, verdict=verdict, leaderboard=board))


def having(record, **findings):
    return replace(record, findings=record.findings.model_copy(update=findings))


def test_a_real_gain_is_stated_with_its_figures(read, panel):
    text, errors = read(panel), panel.backtest.leaderboard.set_index("model")["rmse"]
    gain = 100 * (1 - errors["fused"] / errors["seasonal_naive"])
    assert f"had {gain:.0f}% less error than repeating the value of 24 hours before." in text
    assert f"RMSE {errors['fused']:.1f}, against {errors['seasonal_naive']:.1f}" in text
    assert "Better in 3 of 3 series. The largest series dominate" in text
    assert "data up to 2024-03-31 12:00 Europe/Berlin" in text
    places = [text.index(title) for title in ["The backtest The", "Why this", "What each method did", "The data How"]]
    assert places == sorted(places)


@pytest.mark.parametrize(
    ("verdict", "sentence"),
    [
        ({"gain": 12}, "12% less error than repeating the last value. That gain is beyond chance."),
        ({"gain": 1.26, "p_value": 0.3}, "1.3% less error than repeating the last value. That gain could be chance."),
        ({"gain": 12, "blocks": 5}, "The test is too short to tell that gain from chance."),
        ({"gain": 12, "better": "naive"}, "But with every series counting alike, it did worse."),
        ({"gain": 0.01}, "did not beat naive: it was no better than repeating the last value."),
        ({"gain": -6, "better": "naive"}, "did not beat naive: it had 6.0% more error than repeating the last value."),
        ({"gain": -6, "better": "naive", "p_value": 0.2}, "That loss could be chance."),
        ({"gain": 12, "coverage": (0.61, 0.94)}, "held 61%: too narrow. Promised 95%, held 94%: about right."),
        ({"gain": 12, "coverage": (0.8, 0.9)}, "beyond chance. Its intervals were too narrow."),
        ({"gain": 12, "coverage": (0.95, 0.9999)}, "Promised 95%, held 99.9%: wider than needed."),
        ({"gain": 12, "coverage": (0.5, 0.5), "blocks": 2}, "Promised 80%, held 50%: too few to judge."),
    ],
)
def test_the_verdict(read, panel, verdict, sentence):
    assert sentence in read(judged(panel, **verdict))


@pytest.mark.parametrize("case", ["panel", "tiny", "constant", "without_future"])
def test_no_raw_value_shows(read, request, case):
    assert not re.findall(r"\b(?:nan|NaN|inf|None(?! were| could)|np\.\w+)\b", read(request.getfixturevalue(case)))


def test_a_tiny_history_says_what_could_not_be_done(read, tiny):
    text = read(tiny)
    for sentence in ["Too soon to say", "Nothing was tuned", "samplers were not compared", "no other measured columns"]:
        assert sentence in text


def test_an_ordered_operator_gives_its_weights_to_ranks(read, panel):
    fitted = Weights(operator="olf", members=["naive", "seasonal_naive", "ridge"], weights=[[-0.2, 0.9, 0.3]] * 8)
    text = read(
        having(panel, final_fusion=panel.findings.final_fusion.model_copy(update={"by_kind": {"regular": fitted}}))
    )
    assert "The weights belong to ranks, not to models" in text
    assert "highest forecast −20% rank 2 90% lowest forecast 30%" in text


def test_warnings_and_cuts_are_announced_and_listed(read, panel):
    late = left_out("lstm", "the time limit left no time for it").summary
    notes = [Note(text="The time limit cut short the partition search."), Note(text="Look here.", warning=True)]
    text = read(having(panel, trainings=[*panel.findings.trainings, late], final_notes=notes))
    assert "This run has 1 warning. The time limit cut some work short." in text
    assert (
        "Warnings Look here. Cut short by the time limit lstm is left out: the time limit left no time for it. "
        "The time limit cut short the partition search."
    ) in text


def test_every_model_is_explained(panel):
    assert [name for name in MODELS if not glossary.model(panel.findings, name)] == []


def test_a_failed_write_keeps_the_old_report(tiny, tmp_path, monkeypatch):
    path = tmp_path / "new" / "report.html"
    write_report(tiny, path)
    before = path.read_bytes()

    def disk_full(self, content):
        self.write_text("half")
        raise OSError("No space left on device")

    monkeypatch.setattr(Path, "write_bytes", disk_full)
    with pytest.raises(OSError, match="No space"):
        write_report(tiny, path)
    assert list(path.parent.iterdir()) == [path]
    assert path.read_bytes() == before


def test_a_saved_record_gives_the_same_page_without_heavy_imports(panel, tmp_path):
    panel.save(tmp_path)
    write_report(panel, tmp_path / "first.html")
    script = """
import sys
from pathlib import Path
from fusecast.forecast.record import Record
from fusecast.report import write_report
write_report(Record.load(Path()), Path("second.html"))
print(*{"tensorflow", "xgboost", "sklearn", "mlflow", "prefect", "dvc"} & sys.modules.keys())
"""
    heavy = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert heavy.stdout.split() == []
    assert (tmp_path / "second.html").read_bytes() == (tmp_path / "first.html").read_bytes()
