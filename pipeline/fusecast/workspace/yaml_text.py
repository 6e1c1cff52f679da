"""Reading YAML as DVC does. In YAML 1.2, Norway's code NO is text and 1e-3 a number."""

from copy import deepcopy
from functools import lru_cache
from typing import Any

from ruamel.yaml import YAML, YAMLError
from ruamel.yaml.constructor import SafeConstructor
from ruamel.yaml.nodes import MappingNode, SequenceNode

from fusecast.common.errors import InputError

TIMESTAMP = "tag:yaml.org,2002:timestamp"


class _DatesAsText(SafeConstructor):
    pass


_DatesAsText.add_constructor(TIMESTAMP, SafeConstructor.construct_yaml_str)


def read_yaml(text: str | bytes, origin: str) -> Any:
    return deepcopy(_parsed(text, origin))


@lru_cache(maxsize=8)  # the parser is slow, and a run asks for the same settings many times
def _parsed(text: str | bytes, origin: str) -> Any:
    reader = YAML(typ="safe", pure=True)
    reader.Constructor = _DatesAsText
    try:
        return reader.load(text)
    except YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", None)
        where = f" at line {mark.line + 1} ({problem})" if mark else ""
        raise InputError(f"{origin} is not valid YAML{where}. Check the indentation, brackets and quotes.") from None


def quote_dates(text: str) -> str:
    """The same valid YAML with its dates in quotes. Comments and layout stay as they are."""
    pending, spans = [YAML(typ="safe", pure=True).compose(text)], set()
    while pending:
        node = pending.pop()
        if isinstance(node, MappingNode):
            pending += [part for pair in node.value for part in pair]
        elif isinstance(node, SequenceNode):
            pending += node.value
        elif node is not None and node.tag == TIMESTAMP and not node.style:
            spans.add((node.end_mark.index - len(node.value), node.end_mark.index))
    for start, end in sorted(spans, reverse=True):
        text = f'{text[:start]}"{text[start:end]}"{text[end:]}'
    return text
