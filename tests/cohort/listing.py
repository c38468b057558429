"""Making and listing small cohorts."""

from fcml.cohort import CohortSettings, list_cohort
from fcml.recipes._recipe import load_recipe


def put(folder, *files):
    """Each is the name of an empty file, or a dict of names and texts."""
    for each in files:
        for name, text in ({each: ""} if isinstance(each, str) else each).items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(text, encoding="utf-8")


def listed(*sources, read=None, **settings):
    return list_cohort(sources, CohortSettings(**settings), load_recipe("default", read).read)


def column(cohort, name):
    return dict(zip(cohort.table["subject"], cohort.table[name], strict=True))
