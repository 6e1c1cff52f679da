"""The clean stage: the split, causal filling, outlier flags, encoded categories, scalers and seasons."""

from pydantic import BaseModel

from fusecast.clean.building import build
from fusecast.clean.cleaning import Cleaning, learn
from fusecast.clean.findings import findings
from fusecast.clean.panel import Panel
from fusecast.clean.split import Split, split
from fusecast.common.errors import Note
from fusecast.ingest import Table
from fusecast.settings.stages import StageSettings


class Cleaned(BaseModel):
    """With the table and its sums, this gives the panel again: `build(table, cleaned.cleaning, horizon)`."""

    cleaning: Cleaning
    split: Split
    notes: list[Note]


def clean(table: Table, settings: StageSettings) -> tuple[Cleaned, Panel]:
    spans = split(table, settings)
    cleaning, notes = learn(table, settings, spans.validation, spans.test)
    panel = build(table, cleaning, settings.horizon)
    notes += panel.notes + findings(panel, spans, table, settings.clean.late_for)
    return Cleaned(cleaning=cleaning, split=spans, notes=notes), panel
