"""The download of a public cohort, OpenNeuro's ds004504."""

import json
import sys
import time
import warnings
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path

import pandas as pd

from fcml._support import check_count, progress, read_table

_ADDRESS = "https://s3.amazonaws.com/openneuro.org/ds004504/"
_ATTEMPTS = 4
_TIMEOUT = 60


def fetch_ds004504(folder: str | Path, *, n_people: int | None = None, raw: bool = False, url: str = _ADDRESS) -> Path:
    """Download the resting EEG of 36 people with AD, 23 with FTD and 29 controls.

    Each recording is checked against its SHA-256. Files that are already right are skipped, and a broken
    transfer is tried again.

    Parameters
    ----------
    folder : path
        The folder to download into.
    n_people : int, optional
        Take only this many, from the three groups in turn.
    raw : bool, default=False
        Take the recordings as made, in place of the authors' cleaned ones.
    url : str, optional
        The address of another copy of the dataset. By default it is OpenNeuro's.

    Returns
    -------
    Path
        The folder to give to `fcml.read_cohort` or ``fcml evaluate``.

    See Also
    --------
    simulate_resting : Simulate resting EEG.

    References
    ----------
    Miltiadous et al. (2023). A dataset of scalp EEG recordings of Alzheimer's disease, frontotemporal dementia and
    healthy subjects from routine EEG.

    Examples
    --------
    >>> from fcml.datasets import fetch_ds004504
    >>> folder = fetch_ds004504("ds004504", n_people=6)  # doctest: +SKIP
    """
    if n_people is not None:
        check_count("n_people", n_people)
    folder, url = Path(folder), url.rstrip("/") + "/"
    _download(url, folder, "participants.tsv", None, _read_people)
    try:
        _download(url, folder, "participants.json", None, _read_description)
    except ValueError as error:
        if getattr(getattr(error.__cause__, "response", None), "status_code", None) not in (403, 404):
            raise
        warnings.warn(f"{url} has no participants.json, so name the healthy class with --control C.", stacklevel=2)
    people = _read_people(folder / "participants.tsv")
    in_turn = people["participant_id"].iloc[people.groupby("Group").cumcount().argsort(kind="stable")]
    table = _checksums()
    chosen = table["path"].str.extract(r"(sub-\d+)")[0].isin(in_turn[:n_people])
    table = table[chosen & (table["path"].str.startswith("derivatives/") != raw)]
    for row in progress(table.itertuples(), len(table), "Recordings"):
        _download(url, folder, row.path, f"sha256:{row.sha256}")
    return folder if raw else folder / "derivatives"


def _checksums() -> pd.DataFrame:
    with (files("fcml.datasets") / "ds004504.tsv").open() as stream:
        return pd.read_csv(stream, sep="\t")


def _read_people(path: Path) -> pd.DataFrame:
    people = read_table(path, ("participant_id",), [])
    if "Group" not in people or "participant_id" not in people or people.empty or (people["Group"] == "").any():
        raise ValueError(f"{path} is not the participants.tsv of ds004504. Use an empty folder.")
    return people


def _read_description(path: Path) -> None:
    if not isinstance(json.loads(path.read_bytes()), dict):
        raise ValueError("it is no description of the columns of participants.tsv")


def _download(
    url: str, folder: Path, name: str, checksum: str | None, check: Callable[[Path], object] | None = None
) -> None:
    """Fetch one file, trying again if the transfer breaks. `check` vets a file that has no checksum."""
    import pooch

    http = pooch.HTTPDownloader(progressbar=sys.stderr.isatty(), timeout=_TIMEOUT)

    def transfer(source: str, temporary: str, owner: object) -> None:
        # pooch makes the file private. Made anew, it follows the umask.
        Path(temporary).unlink(missing_ok=True)
        http(source, temporary, owner)
        if check is not None:
            check(Path(temporary))

    logger = pooch.get_logger()
    level = logger.level
    logger.setLevel("WARNING")
    try:
        for attempt in range(1, _ATTEMPTS + 1):
            try:
                pooch.retrieve(url + name, checksum, Path(name).name, (folder / name).parent, downloader=transfer)
                return
            except (OSError, ValueError) as error:  # A broken transfer is the first, and a wrong checksum the second.
                if attempt == _ATTEMPTS:
                    raise ValueError(
                        f"{url + name} failed {_ATTEMPTS} times ({error}). Run the command again: it keeps what it has."
                    ) from error
                time.sleep(0.25 * 2**attempt)
    finally:
        logger.setLevel(level)
