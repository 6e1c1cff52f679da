"""The select stage: past covariates and their delays by grey wolf search, then lags by mutual information."""

import numpy as np
from pydantic import BaseModel

from fusecast.clean import Panel, Split
from fusecast.common.errors import Note
from fusecast.select.delays import Lead, find_leads
from fusecast.select.grey_wolf import hunt, subset_fitness
from fusecast.select.information import bin_count, discretise, mutual_information, noise_floor
from fusecast.settings.stages import StageSettings

MOST_ORIGINS, MOST_LAG_ORIGINS = 12_000, 6000
MOST_CANDIDATES = 60  # columns that the wolves choose among; redundancy costs their square
MOST_LAG_COLUMNS = 4
ALWAYS_KEPT = 4  # the newest lags


class ColumnScore(BaseModel):
    name: str
    relevance: float  # nats about the future target, above the noise floor
    kept: bool
    delays: list[int] = []  # the steps by which it leads the target, where that was found and kept


class Selection(BaseModel):
    columns: list[ColumnScore]
    lags: list[int]  # those kept; 0 is the origin
    lag_information: list[float] = []  # per lag considered, in nats
    lag_floor: float = 0.0
    notes: list[Note] = []

    @property
    def kept(self) -> list[str]:
        return [column.name for column in self.columns if column.kept]

    @property
    def delays(self) -> dict[str, list[int]]:
        return {column.name: column.delays for column in self.columns if column.delays}


def select(panel: Panel, split: Split, settings: StageSettings) -> Selection:
    """Sees the training span only."""
    options, names = settings.select, list(dict.fromkeys(panel.past.sources))
    training = panel.observed & (panel.position < split.validation) & (panel.spread[panel.series] > 0)
    rows = np.flatnonzero(training)
    age = rows - panel.starts[panel.series[rows]]
    lags = int(min(options.max_lag, max(2, 0.8 * np.median(age)))) if len(rows) else 2
    origins = rows[training[rows + panel.horizon] & (age >= lags // 2)]
    if not options.enabled or len(origins) < 100:
        everything = [ColumnScore(name=name, relevance=0, kept=not options.enabled) for name in names]
        text = "The history is too short to judge past covariates, so they are left out."
        return Selection(
            columns=everything, lags=list(range(lags)), notes=[Note(text=text)] * (options.enabled and bool(names))
        )

    random = np.random.default_rng(settings.seed)
    origins = np.sort(random.choice(origins, min(len(origins), MOST_ORIGINS), replace=False))
    bins, series = bin_count(len(origins)), panel.series[origins]

    def target(at: np.ndarray) -> np.ndarray:
        return (panel.y[at] - panel.centre[series]) / panel.spread[series]

    def column(name: str, at: np.ndarray) -> np.ndarray:
        inputs = [panel.past.values[index][at] for index, source in enumerate(panel.past.sources) if source == name]
        if len(inputs) > 1:
            return np.argmax(inputs, axis=0).astype(np.int16)
        return discretise(inputs[0].ravel(), bins).reshape(at.shape)

    steps = sorted({1, (panel.horizon + 1) // 2, panel.horizon})
    levels = [discretise(target(origins + step), bins) for step in steps]
    changes = [discretise(target(origins + step) - target(origins), bins) for step in steps]
    scores = []
    if names:
        # The wolves choose among each column at the origin, and each column at a delay that stands out.
        codes = np.stack([column(name, origins) for name in names])
        leads = _leads(panel, origins, min(lags // 2, options.max_delay), bins)
        delayed = [column(lead.column, origins + 1 - lead.delay) for lead in leads]
        relevance = np.append(_relevance(codes, levels + changes, random), [lead.relevance for lead in leads])
        kept = _hunted(np.vstack([codes, *delayed]), relevance, settings, random)
        found = [lead for lead, keep in zip(leads, kept[len(names) :], strict=True) if keep]
        for name, own, keep in zip(names, relevance, kept, strict=False):
            delays = {lead.delay: lead.relevance for lead in found if lead.column == name}
            most = max([own, *delays.values()])
            scores.append(ColumnScore(name=name, relevance=most, kept=keep or bool(delays), delays=sorted(delays)))

    sampled = slice(None, None, -(-len(origins) // MOST_LAG_ORIGINS))
    origins, series, levels = origins[sampled], series[sampled], [each[sampled] for each in levels]
    back = np.maximum(origins - np.arange(lags)[:, None], panel.starts[series])
    strongest = sorted((score for score in scores if score.kept), key=lambda score: -score.relevance)
    lagged = [discretise(target(back).ravel(), bins).reshape(back.shape)]
    lagged += [column(score.name, back) for score in strongest[:MOST_LAG_COLUMNS]]
    information = np.max([np.mean([mutual_information(c, y) for c in lagged], axis=0) for y in levels], axis=0)
    floor = float(np.mean([noise_floor(codes[:: 1 + lags // 8], levels[0], random) for codes in lagged]))
    kept_lags = [lag for lag in range(lags) if lag < ALWAYS_KEPT or information[lag] > floor]
    return Selection(columns=scores, lags=kept_lags, lag_information=information.tolist(), lag_floor=floor)


def _leads(panel: Panel, rows: np.ndarray, longest: int, bins: int) -> list[Lead]:
    """Among the numeric columns."""
    sources = panel.past.sources
    columns = {
        name: values for name, values in zip(sources, panel.past.values, strict=True) if sources.count(name) == 1
    }
    if not columns or longest < 2:
        return []
    spread = np.where(panel.spread > 0, panel.spread, 1)
    target = np.nan_to_num((panel.y - panel.centre[panel.series]) / spread[panel.series])
    return find_leads(columns, target, rows, longest, panel.cleaning.seasons.shortest, bins)


def _relevance(codes: np.ndarray, futures: list[np.ndarray], random: np.random.Generator) -> np.ndarray:
    excess = [mutual_information(codes, future) - noise_floor(codes, future, random) for future in futures]
    return np.maximum(np.max(excess, axis=0), 0)


def _hunted(
    codes: np.ndarray, relevance: np.ndarray, settings: StageSettings, random: np.random.Generator
) -> np.ndarray:
    """Whether each candidate is kept."""
    options = settings.select
    kept = np.zeros(len(codes), bool)
    candidates = np.argsort(-relevance, kind="stable")[:MOST_CANDIDATES]
    if len(candidates := candidates[relevance[candidates] > 0]):
        between = np.stack([mutual_information(codes[candidates], codes[index]) for index in candidates])
        entropy = np.maximum(np.diag(between), 1e-9)
        shared = between / np.minimum.outer(entropy, entropy)
        fitness = subset_fitness(relevance[candidates], shared, options.redundancy, options.size_penalty)
        kept[candidates] = hunt(
            fitness, len(candidates), options.wolves, options.iterations, random, options.hill_climb
        )
    return kept
