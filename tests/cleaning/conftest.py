import pytest

from fcml.cleaning import _layout, common_layout, prepare, read_header
from fcml.readers._recording import from_array
from fcml.recipes._recipe import changed, load_recipe
from tests.recordings import NAMES


@pytest.fixture
def made():
    def recording(data, names=NAMES, sfreq=128.0, **stated):
        opened = from_array(data, list(names), sfreq, 1.0)
        vars(opened).update(stated)
        return opened

    return recording


@pytest.fixture
def laid_out(monkeypatch):
    """The layout of recordings in memory, its notes, and the settings."""

    def run(recordings, changes=()):
        settings, notes = changed(load_recipe("band-power"), dict(changes)).settings, []
        monkeypatch.setattr(_layout, "open_recording", lambda recording, *_, **__: recording)
        headers = [read_header(recording, settings) for recording in recordings]
        return common_layout(headers, list("abc")[: len(headers)], settings, notes), notes, settings

    return run


@pytest.fixture
def prepared(made, laid_out):
    def run(data, changes=(), **stated):
        recording = made(data, **stated)
        layout, _, settings = laid_out([recording], changes)
        return prepare(recording, layout, settings)

    return run
