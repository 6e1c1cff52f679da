"""MGE-SP's algorithms against plain loops and worked examples."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fusecast.common.runtime import Runtime
from fusecast.common.tuning import search
from fusecast.models.events.alignment import RATIOS, align, fitting_error, knee, pieces, search_ratio
from fusecast.models.events.regression import space
from fusecast.models.events.segments import Segments, edge_amplitude, find_edges, latest_segments
from fusecast.models.events.symbols import Alphabet, letters
from fusecast.models.events.tree import EventTree
from fusecast.models.events.warm_start import Entry, Store
from fusecast.models.member import Unsuitable
from models.cases import Case, daily_cycle, hourly, sites

quick = settings(max_examples=40, deadline=None, derandomize=True)
seeds = st.integers(0, 10_000)
ZIGZAG = np.interp(np.arange(41), [0, 10, 16, 30, 40], [0, 10, -2, -2, 18])[None]


def tree_of(text, min_freq=2, height=4):
    """With an origin after each symbol."""
    starts = np.arange(len(text))[:, None] - np.arange(height)
    return EventTree(np.where(starts >= 0, np.array([ord(c) for c in text])[starts % len(text)], -1), starts, min_freq)


def matched(tree, text):
    match = tree.match([ord(c) for c in reversed(text)])
    return "".join(map(chr, reversed(match.events[-1].symbols))) if match.events else "", match.dropped


def test_amplitude_is_the_difference_of_fitted_slopes():
    y = np.random.default_rng(0).normal(size=20)
    slopes = [np.polyfit(range(4), y[start : start + 4], 1)[0] for start in range(17)]
    expected = [np.nan] * 3 + [abs(slopes[point] - slopes[point - 3]) for point in range(3, 17)] + [np.nan] * 3
    np.testing.assert_allclose(edge_amplitude(y[None], 3)[0], expected)


def test_edges_are_the_corners():
    assert np.flatnonzero(find_edges(ZIGZAG, 2, 3)).tolist() == [10, 16, 30]
    assert not find_edges(np.stack([np.full(30, 0.1), 5 + 0.1 * np.arange(30)]), 3, 3).any()


@quick
@given(seeds, st.integers(1, 4), st.integers(2, 5), st.integers(1, 60))
def test_an_edge_is_known_after_a_delay_and_never_moves(seed, m, min_length, seen):
    y = np.random.default_rng(seed).integers(5, size=(1, 60)).astype(float)
    final = np.flatnonzero(find_edges(y, m, min_length))
    assert (np.diff(final) >= min_length).all()
    live = np.flatnonzero(find_edges(y[:, :seen], m, min_length))
    assert live.tolist() == [edge for edge in final if edge + m + min_length - 1 < seen]


def test_segments_have_slope_duration_and_level():
    segments = latest_segments(find_edges(ZIGZAG, 2, 3), ZIGZAG, np.array([0]), 4)
    assert segments.starts.tolist() == [[30, 16, 10, -1]]
    mean = ZIGZAG.mean()
    expected = [[2, np.log(10), 8 - mean], [0, np.log(14), -2 - mean], [-2, np.log(6), 4 - mean]]
    np.testing.assert_allclose(segments.shapes[0, :3], expected, atol=1e-12)


def test_filler_before_a_series_start_makes_no_segment():
    edges = find_edges(ZIGZAG, 2, 3)
    assert latest_segments(edges, ZIGZAG, np.array([20]), 2).starts.tolist() == [[30, -1]]
    assert latest_segments(edges, ZIGZAG, np.array([35]), 2).starts.tolist() == [[35, -1]]


def test_like_segments_share_a_symbol():
    random = np.random.default_rng(0)
    kinds = random.integers(3, size=(200, 1))
    shapes = np.array([[-3, 1, 0], [0, 3, -1], [4, 1, 2]])[kinds] + random.normal(0, 0.05, (200, 1, 3))
    segments = Segments(np.zeros((200, 1), int), shapes)
    np.testing.assert_array_equal(Alphabet.learn(segments, 0.3, seed=0).spell(segments), kinds)
    assert [letters(symbol) for symbol in (0, 25, 26, 27, 702)] == ["a", "z", "aa", "ab", "aaa"]


def test_the_papers_example_matches_c_c():
    tree = tree_of("abcaccabcc")
    assert matched(tree, "abcaccabcc") == ("cc", 0)
    assert tree.match([ord("c")] * 2).events[-1].starts.tolist() == [4, 8]


def test_an_exception_is_dropped():
    assert matched(tree_of("abcaccabcc"), "abcxy") == ("abc", 2)
    assert matched(tree_of("abcaccabcc"), "xy") == ("", 0)


def test_origins_within_one_occurrence_count_once():
    assert not list(EventTree(np.zeros((5, 1), int), np.full((5, 1), 7), min_freq=2))


@quick
@given(st.text("abc", min_size=1, max_size=40), st.text("abcd", min_size=1, max_size=6), st.integers(1, 3))
def test_a_match_is_the_longest_frequent_suffix(history, live, min_freq):
    def frequent(word):
        return sum(history.startswith(word, at) for at in range(len(history))) >= min_freq

    kept = live.rstrip("".join(c for c in "abcd" if not frequent(c)))
    longest = max((kept[-size:] for size in range(1, 5) if frequent(kept[-size:])), key=len, default="")
    assert matched(tree_of(history, min_freq), live) == (longest, len(live) - len(kept) if kept else 0)


@quick
@given(seeds, st.integers(1, 15))
def test_alignment_averages_equal_pieces(seed, count):
    random = np.random.default_rng(seed)
    windows, starts = random.normal(size=(3, 12)), random.integers(12, size=3)
    expected = [np.repeat(y[at:], count).reshape(count, -1).mean(axis=1) for y, at in zip(windows, starts, strict=True)]
    np.testing.assert_allclose(align(windows, starts, count), expected, atol=1e-10)


def test_pieces_and_fitting_error():
    assert [pieces(120, 0.9), pieces(20, 0.7), pieces(3, 0.95)] == [12, 6, 1]
    windows = np.array([[99.0, 99, 1, 3, 5, 9], [1, 1, 1, 4, 4, 4]])
    assert fitting_error(windows, np.array([2, 0]), 2) == pytest.approx(np.sqrt(1 + 1 + 4 + 4))


def test_the_ratio_is_the_last_before_the_error_steepens():
    assert RATIOS[knee([10, 11, 12, 13, 14, 30, 45, 60, 75, 90])] == 0.7
    # Pieces of four samples are the longest that still follow this wave.
    wave = np.tile(np.repeat([1.0, -1.0], 4), (1, 10))
    assert search_ratio([(wave, np.array([0]))]) == 0.75


def test_the_store_suggests_what_ranks_well_on_the_nearest_data_sets():
    traits = [{"rows": 100, "line": 0.9}, {"rows": 300, "line": 0.1}, {"rows": 900, "line": 0.2}]
    ranks = [[0, 1, 2], [2, 1, 0], [2, 0, 1]]
    store = Store(entries=[Entry(name="", traits=traits[at], params={"eta": at}, ranks=ranks[at]) for at in range(3)])
    live = {"rows": 120, "line": 0.1}
    assert [entry.params["eta"] for entry in store.nearest(live)] == [1, 0, 2]
    # Weighted ranks are 3.28, 1.8 and 2.24; beside the second, the third leaves 0.8 and the first 1.
    assert [params["eta"] for params in store.suggest(live, 5)] == [1, 2, 0]


@pytest.mark.filterwarnings("error")
def test_the_shipped_settings_lie_in_the_search_space():
    stored = [entry.params for entry in Store.shipped().entries]
    study = search("", space, lambda *_: 0.0, trials=len(stored), seed=0, runtime=Runtime(), first=stored)
    assert [trial.params for trial in study.trials] == stored


def test_the_search_starts_from_the_store():
    member = Case.of(daily_cycle(400), {"train.mge_sp": {"trials": 3, "warm_start": 2}}).trained("mge_sp")
    stored = [entry.params for entry in Store.shipped().entries]
    assert [trial.params in stored for trial in member.studies[0].trials] == [True, True, False]


def test_events_with_enough_instances_refine_the_pooled_model():
    weak = {"rounds": 8, "event_models": 40, "min_instances": 30}
    refined, pooled = (Case.of(daily_cycle(), {"train.mge_sp": weak | more}) for more in ({}, {"min_instances": 9999}))
    assert refined.error(refined.trained("mge_sp")) < pooled.error(pooled.trained("mge_sp"))


@pytest.mark.parametrize("event_models", [0, 2])
def test_it_tells_the_share_of_forecasts_that_an_event_changed(event_models):
    case = Case.of(daily_cycle(), {"train.mge_sp": {"rounds": 8, "trials": 1, "event_models": event_models}})
    member = case.trained("mge_sp")
    shown, forecast = member.describe(case.test), member.predict(case.test)
    member.boosters = {(): member.boosters[()]}
    assert shown["refined_share"] == pytest.approx((forecast != member.predict(case.test)).any(axis=1).mean())
    assert (shown["refined_share"] > 0) == (event_models > 0) and shown["refined_share"] < shown["matched_share"]


def test_a_loaded_model_shows_real_stretches_of_the_training_span(tmp_path):
    frame = sites()
    case = Case.of(frame, {"series": "site"})
    shown = json.loads(json.dumps(case.reloaded(case.trained("mge_sp"), tmp_path).describe(case.test)))
    filled = frame.pivot(index="time", columns="site", values="y").ffill()
    assert len(shown["matches"]) == 3
    for match in shown["matches"]:
        live = filled[match["series"]].to_numpy()[: match["origin"] - case.split.first + 1]
        assert match["live"] == pytest.approx(live[-len(match["live"]) :])
        assert len({(each["series"], each["start"]) for each in match["instances"]}) == 5
        for each in match["instances"]:
            later = filled[each["series"]].loc[each["start_time"] :]
            assert each["values"] == pytest.approx(later.loc[: each["end_time"]].tolist())
            assert each["followed"] == pytest.approx(later.tolist()[len(each["values"]) :][: len(each["followed"])])
            assert len(each["followed"]) == min(6, case.split.test - 1 - each["end"])


def test_a_history_without_events_is_unsuitable():
    with pytest.raises(Unsuitable, match="no events"):
        Case.of(hourly(np.arange(300.0)), {"train.mge_sp.min_freq": 500}).trained("mge_sp")
