"""Notes on recordings, each given once however many it applies to."""

from collections.abc import Iterable

from fcml._support import listing


class SharedNotes:
    """Keeps one sentence for each note in the list `notes`, and rewrites it as more recordings have that note."""

    def __init__(self, notes: list[str], n_recordings: int) -> None:
        self._notes, self._n_recordings = notes, n_recordings
        self._owners: dict[str, dict[object, str]] = {}
        self._sentences: dict[str, str] = {}

    def add(self, recording: object, subject: str, notes: Iterable[str]) -> None:
        for note in notes:
            owners = self._owners.setdefault(note, {})
            if recording in owners:
                continue
            owners[recording] = subject
            everyone = len(owners) == self._n_recordings
            sentence = f"{note}." if everyone else f"{note}: {listing(dict.fromkeys(owners.values()))}."
            if (before := self._sentences.get(note)) in self._notes:
                self._notes[self._notes.index(before)] = sentence
            else:
                self._notes.append(sentence)
            self._sentences[note] = sentence
