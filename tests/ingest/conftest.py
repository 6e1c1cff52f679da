import pytest

from fusecast.ingest import read
from fusecast.settings.reading import Ingest, Reading


def _settings(target="y", **given):
    ingest = {key: given.pop(key) for key in list(given) if key in Ingest.model_fields}
    return Reading(target=target, ingest=ingest, **given)


@pytest.fixture(scope="session")
def settings():
    """Settings from flat keywords; the target is `y` unless given."""
    return _settings


@pytest.fixture
def write(tmp_path):
    def write(content, name="data.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def table(write):
    """Read a file's text or bytes, a path, or a frame."""

    def table(source, **given):
        return read(write(source) if isinstance(source, str | bytes) else source, _settings(**given))

    return table


@pytest.fixture
def warned():
    return lambda table: " ".join(note.text for note in table.notes if note.warning)


@pytest.fixture
def told():
    return lambda table: " ".join(note.text for note in table.notes)
