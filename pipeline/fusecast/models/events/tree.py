"""The event tree, and matching by latest time first."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np


@dataclass(eq=False)
class Event:
    """A frequent sequence of symbols. Its children are the events that reach one symbol further back."""

    symbols: tuple[int, ...]  # newest first
    instances: np.ndarray  # the training origins at which it was the latest sequence
    starts: np.ndarray  # where each of those began
    children: dict[int, "Event"] = field(default_factory=dict)


@dataclass(frozen=True)
class Match:
    events: list[Event]  # the longest match last, after the shorter ones that it ends with
    dropped: int = 0  # how many of the newest symbols were exceptions


class EventTree:
    """Keyed by the newest symbol first, so that one walk from the root finds the longest suffix."""

    def __init__(self, symbols: np.ndarray, starts: np.ndarray, min_freq: int) -> None:
        """Both are (origin, segment), newest first, and `symbols` is padded with -1.

        Successive origins see the same occurrence, so support counts distinct starts.
        """
        self.root = Event((), np.arange(len(symbols)), np.empty(0, int))
        level = [self.root]
        for depth in range(symbols.shape[1]):
            for parent in level:
                older = symbols[parent.instances, depth]
                for symbol in np.unique(older[older >= 0]).tolist():
                    instances = parent.instances[older == symbol]
                    if len(np.unique(starts[instances, depth])) >= min_freq:
                        parent.children[symbol] = Event((*parent.symbols, symbol), instances, starts[instances, depth])
            level = [child for parent in level for child in parent.children.values()]

    def __iter__(self) -> Iterator[Event]:
        """Shorter events first."""
        level = [self.root]
        while level := [child for parent in level for child in parent.children.values()]:
            yield from level

    def match(self, latest: Sequence[int]) -> Match:
        """`latest` is newest first. The cost is the tree's height, whatever the length of the history."""
        for dropped in range(len(latest)):
            node, events = self.root, []
            for symbol in latest[dropped:]:
                if (child := node.children.get(symbol)) is None:
                    break
                events.append(node := child)
            if events:
                return Match(events, dropped)
        return Match([])
