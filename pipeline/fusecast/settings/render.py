"""The settings as text: params.yaml and the reference page, both written from the fields' docstrings."""

import json
import re
import textwrap
from collections.abc import Collection, Iterator
from typing import Any

from pydantic.fields import FieldInfo

from fusecast.settings.schema import Settings
from fusecast.settings.section import Section

WIDTH = 120
# Text that YAML cannot take for anything else. Either version of it would read some words as true, false or null.
PLAIN = re.compile(r"(?!(true|false|yes|no|on|off|null)$)[a-z_/][\w/.-]*", re.IGNORECASE | re.ASCII)
# DVC refuses a params.yaml that holds a date without quotes, so no example may show one.
BARE_DATE = re.compile(r"""(?<!["'])\b\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d(?::\d\d)?)?\b""")
PREFACE = """# Settings

<!-- Written by `make generated` from the classes in pipeline/fusecast/settings. Edit those. -->

Every key of `params.yaml`. The same keys go in `Forecaster(params={"fuse.operator": "owa"})` and in
`--set fuse.operator=owa`. An unknown key is an error. Keep every key in `params.yaml`, since DVC looks them up there.
"""


def params_yaml(settings: Settings) -> str:
    lines = ["# Fusecast's settings. After a change, `dvc repro` or `fusecast run` redoes only what it affects."]
    lines += ["# Write dates in quotes: DVC cannot read them otherwise. `fusecast repair` adds missing quotes.", ""]
    return "\n".join([*lines, *_yaml_lines(settings, "")]) + "\n"


def entries(settings: Settings, keys: Collection[str]) -> str:
    """The part of params.yaml that holds these top-level keys."""
    return "\n".join(_yaml_lines(settings, "", keys)) + "\n"


def reference() -> str:
    return PREFACE + "\n".join(_tables(Settings, "", "")) + "\n"


def literal(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(literal, value))}]"
    if isinstance(value, str) and PLAIN.fullmatch(value):
        return value
    return json.dumps(value, ensure_ascii=False)


def _group(field: FieldInfo) -> type[Section] | None:
    kind = field.annotation
    return kind if isinstance(kind, type) and issubclass(kind, Section) else None


def _fields(section: type[Section]) -> list[tuple[str, FieldInfo]]:
    """Single values before groups."""
    return sorted(section.model_fields.items(), key=lambda item: _group(item[1]) is not None)


def _meaning(field: FieldInfo) -> str:
    group = _group(field)
    return BARE_DATE.sub(r'"\g<0>"', " ".join((field.description or (group and group.__doc__) or "").split()))


def _yaml_lines(section: Section, indent: str, only: Collection[str] | None = None) -> Iterator[str]:
    values = section.model_dump(mode="json")
    for name, field in _fields(type(section)):
        if only is not None and name not in only:
            continue
        if _group(field):
            yield ""
        yield from textwrap.wrap(_meaning(field), WIDTH, initial_indent=f"{indent}# ", subsequent_indent=f"{indent}# ")
        if _group(field):
            yield f"{indent}{name}:"
            yield from _yaml_lines(getattr(section, name), indent + "  ")
        else:
            yield f"{indent}{name}: {literal(values[name])}"


def _tables(section: type[Section], path: str, meaning: str) -> Iterator[str]:
    yield from ("", f"## `{path}`", "", meaning) if path else ("", "## Top level")
    yield from ("", "| key | default | meaning |", "|---|---|---|")
    for name, field in _fields(section):
        if group := _group(field):
            yield from _tables(group, f"{path}.{name}".lstrip("."), _meaning(field))
        else:
            default = (
                "required" if field.is_required() else f"`{literal(field.get_default(call_default_factory=True))}`"
            )
            yield "| " + " | ".join(cell.replace("|", r"\|") for cell in (f"`{name}`", default, _meaning(field))) + " |"
