"""What a reading has to tell the user."""

from dataclasses import dataclass, field

from fusecast.common.errors import Note


@dataclass
class Log:
    notes: list[Note] = field(default_factory=list)
    how: dict[str, str] = field(default_factory=dict)

    def tell(self, text: str, warning: bool = False, headline: bool = False) -> None:
        note = Note(text=text, warning=warning, headline=headline)
        if note not in self.notes:
            self.notes.append(note)

    def warn(self, text: str, headline: bool = False) -> None:
        self.tell(text, warning=True, headline=headline)


def count(number: object, noun: str) -> str:
    """A number with its noun: "1 row", "1,200 rows"."""
    return f"{number:,} {noun}{'' if number == 1 or noun.endswith('series') else 's'}"


def quote(value: object) -> str:
    """A cell in a message: short, and with control characters made visible."""
    text = str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")
