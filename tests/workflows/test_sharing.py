import base64
import re
import shutil
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd
import pytest

from fcml.cohort import ListedCohort
from fcml.workflows._description import changes_as_options, command_line, left_out

OPTIONS = "--label", "group", "--recipe", "band-power", "--skip-unusable"


@pytest.fixture
def clinic(resting_table, tmp_path, monkeypatch):
    """Ids and files named after people, by absolute paths with spaces; one has no label, and one a damaged file."""
    folder, people = tmp_path / "Ward 7" / "eeg data", pd.read_csv(resting_table)
    folder.mkdir(parents=True)
    monkeypatch.chdir(tmp_path.anchor)
    people["subject"] = [f"Secret{number}" for number in range(len(people))]
    named = [folder / f"Private{number}_{file.rsplit('/')[-1]}" for number, file in enumerate(people["file"])]
    people["file"] = [
        shutil.copy(resting_table.parent / old, new) for old, new in zip(people["file"], named, strict=True)
    ]
    named[0].write_text("damaged")
    people.loc[1, "group"] = None
    people.to_csv(folder.parent / "people.csv", index=False)
    return folder.parent / "people.csv"


def figures_of(page):
    return [base64.b64decode(each).decode() for each in re.findall(r"svg\+xml;base64,([^\"]*)", page)]


@pytest.mark.parametrize("command", [["check"], ["evaluate", "--cv", "2"], ["compare"]], ids=lambda each: each[0])
def test_a_report_can_be_shared(clinic, tmp_path, fcml_says, command):
    out = tmp_path / "out"
    fcml_says(*command, clinic, *OPTIONS, "--hide-ids", "--out", out)
    page = (out / "report.html").read_text()
    written = sorted((out / "figures").iterdir())
    assert written and [path.read_text() for path in written] == figures_of(page)
    assert all(ElementTree.parse(path).getroot().tag.endswith("svg") for path in written)
    text = " ".join([re.sub(r"base64,[^\"]*", "", page), *figures_of(page), *map(str, (p.name for p in written))])
    assert not re.findall(f"Secret|Private|{tmp_path.name}", text)
    key = pd.read_csv(out / "ids.csv", index_col="id")["subject"]
    assert len(key) == 16 and f"<td>{key['Secret0']}</td>" in page and f"<td>{key['Secret1']}</td>" in page


def test_hiding_ids_changes_no_result_and_paths_are_never_absolute(clinic, tmp_path, fcml_says):
    fcml_says("evaluate", clinic, *OPTIONS, "--cv", 2, "--out", tmp_path / "open")
    fcml_says("evaluate", clinic, *OPTIONS, "--cv", 2, "--hide-ids", "--out", tmp_path / "hidden")
    page = (tmp_path / "open/report.html").read_text()
    assert "Secret0" in page and "Private0" in page and tmp_path.name not in page
    key = pd.read_csv(tmp_path / "hidden/ids.csv", index_col="subject")["id"]
    hidden = pd.read_csv(tmp_path / "hidden/predictions.csv")
    assert hidden.assign(subject=hidden["subject"].map(key)).equals(pd.read_csv(tmp_path / "open/predictions.csv"))


def test_people_who_are_named_on_the_command_line_stay_hidden(clinic, tmp_path, fcml_says):
    recordings = sorted((clinic.parent / "eeg data").iterdir())[1:4]
    where = f"subject={recordings[0].stem},{recordings[1].stem}"
    fcml_says("check", *recordings, "--where", where, "--recipe", "band-power", "--hide-ids", "--out", tmp_path / "out")
    page = (tmp_path / "out/report.html").read_text()
    assert not re.findall("Private|eeg data", page)
    assert "fcml check HIDDEN HIDDEN HIDDEN --recipe" in page and "recipe.toml keeps it" in page


def test_a_path_in_a_setting_is_not_repeated_in_full(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    changes = {"cohort.where.file": [str(tmp_path / "a.edf"), "b.edf"]}
    assert changes_as_options(changes) == ["--set", "cohort.where.file=a.edf,b.edf"]


def test_pooled_sources_give_away_no_shared_id_and_no_path(resting_table, tmp_path, fcml_says):
    people, tables = pd.read_csv(resting_table), [tmp_path / site / "eeg" / "people.csv" for site in ("north", "south")]
    people["file"] = [resting_table.parent / file for file in people["file"]]
    for table, rows in zip(tables, (people[:2], people[2:4]), strict=True):
        table.parent.mkdir(parents=True)
        rows.assign(subject=["Secret0", "Secret1"]).to_csv(table, index=False)
    fcml_says("check", *tables, "--recipe", "band-power", "--hide-ids", "--out", tmp_path / "out")
    assert "Secret" not in (tmp_path / "out/report.html").read_text()
    assert pd.read_csv(tmp_path / "out/ids.csv")["id"][0] == "north/eeg/people.csv/Secret0"


def test_a_reason_for_leaving_someone_out_loses_its_path_and_file(tmp_path):
    file = str(tmp_path / "Private0.edf")
    gone = {"subject": "person 1", "file": file, "reason": f"{file} is empty", "unusable": True, "by_choice": False}
    listed = ListedCohort(pd.DataFrame({"file": []}), tmp_path, excluded=[gone], true_ids={"person 1": "Secret0"})
    assert left_out(listed, [])["reason"].tolist() == ["(file) is empty"]


def test_a_number_in_the_command_stays_even_if_it_is_a_hidden_id(tmp_path):
    listed = ListedCohort(pd.DataFrame({"file": []}), tmp_path, true_ids={"person 1": "1234", "person 2": "Secret0"})
    command = command_line("check", ["Secret0"], listed, ["--seed", 1234], Path("out"))
    assert command == "fcml check HIDDEN --seed 1234 --out out"


def test_several_recipes_have_the_key_beside_their_page(clinic, tmp_path, fcml_says):
    (tmp_path / "other.toml").write_text('base = "band-power"\n[classifier]\nC = 5')
    fcml_says(
        "evaluate", clinic, *OPTIONS, "--recipe", tmp_path / "other.toml", "--cv", 2, "--hide-ids", "--out", tmp_path
    )
    key = (tmp_path / "ids.csv").read_text()
    assert "Secret2" in key and key == (tmp_path / "other/ids.csv").read_text()
    assert not (tmp_path / "recipe.toml").exists()
