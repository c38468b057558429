"""Numbers in place of people's ids, for reports that leave the laboratory."""

import re
from collections.abc import Iterable
from pathlib import PurePath

from fcml.cohort._listed import ListedCohort


def give_pseudonyms(listed: ListedCohort) -> None:
    """All that is said of people from here on uses these. What was said before is withheld if it names anyone."""
    ids = dict.fromkeys([*listed.table["subject"], *(str(each["subject"]) for each in listed.excluded)])
    names = {own: f"person {number}" for number, own in enumerate(ids, 1)}
    listed.true_ids = {name: own for own, name in names.items()}
    listed.table["subject"] = listed.table["subject"].map(names).astype(object)
    listed.excluded = [each | {"subject": names[str(each["subject"])]} for each in listed.excluded]
    words = _telling_words(listed)
    listed.notes[:] = _withheld([note for note in listed.notes if note not in listed.warnings], words, "notes")
    listed.warnings[:] = _withheld(listed.warnings, words, "warnings")
    listed.notes.extend(listed.warnings)
    _hide_choices(listed)


def names_anyone(listed: ListedCohort, text: str) -> bool:
    """Whether `text` holds a hidden id, or the name of a hidden person's file."""
    return bool(listed.true_ids and _any_of(_telling_words(listed)).search(text))


def _hide_choices(listed: ListedCohort) -> None:
    """The reason for a choice quotes its values, as in --where subject=A,B."""
    telling = {
        reason
        for reason in {str(each["reason"]) for each in listed.excluded if each["by_choice"]}
        if names_anyone(listed, reason)
    }
    listed.excluded = [
        each | {"reason": "not chosen"} if each["reason"] in telling else each for each in listed.excluded
    ]
    if telling:
        listed.notes.append(
            "The choice of rows may name people, and recipe.toml keeps it: read that before sharing it."
        )


def _telling_words(listed: ListedCohort) -> list[str]:
    ids = listed.true_ids.values()
    # An id that several sources share was given its site as a prefix, and earlier notes name it without.
    return [*ids, *(own.rpartition("/")[2] for own in ids), *_file_names(listed)]


def without_file_names(listed: ListedCohort, sentences: Iterable[str]) -> list[str]:
    """A file is often named after its person. A name that is a plain number cannot be told from a count, and stays."""
    pattern = _any_of(name for name in _file_names(listed) if not name.isdecimal())
    return [pattern.sub("(file)", each) if listed.true_ids else each for each in sentences]


def _file_names(listed: ListedCohort) -> list[str]:
    paths = [PurePath(str(file)) for file in (*listed.table["file"], *(each["file"] for each in listed.excluded))]
    # A BIDS recording's companions start as it does.
    return [name for path in paths for name in (str(path), path.name, path.stem, *re.findall(r"^sub-[^_]+", path.stem))]


def _any_of(words: Iterable[str]) -> re.Pattern[str]:
    longest_first = sorted(set(words) - {"", "."}, key=len, reverse=True)
    return re.compile(rf"(?<![^\W_])({'|'.join(map(re.escape, longest_first)) or '$^'})(?![^\W_])")


def _withheld(sentences: list[str], words: list[str], what: str) -> list[str]:
    pattern = _any_of(words)
    kept = [each for each in sentences if not pattern.search(each) and not each.startswith("Left out")]
    if len(kept) == len(sentences):
        return kept
    return [*kept, f"Some {what} on the cohort's table may name people, and are shown only without --hide-ids."]
