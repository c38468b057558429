import pytest

from fcml import read_cohort
from tests.readers.binary_files import write_edf


def cohort_of(tmp_path, *names):
    for name in names:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        write_edf(tmp_path / f"{name}.edf")
    (tmp_path / "people.csv").write_text("subject,dx\n1,AD\n2,HC\n")
    return read_cohort(tmp_path / "people.csv", files=tmp_path, label="dx")


def test_one_id_in_the_folders_of_two_classes_is_refused(tmp_path):
    with pytest.raises(ValueError, match="AD/1.edf, hc/1.edf, which lie in the folders of different classes"):
        cohort_of(tmp_path, "AD/1", "hc/1", "hc/2")


@pytest.mark.parametrize(
    ("names", "said"),
    [(["HC/1", "HC/2"], "another class: HC/1.edf."), (["site1/1", "site2/1", "site2/2"], "different sites")],
)
def test_a_folder_that_contradicts_the_table_gives_a_warning(tmp_path, names, said):
    assert any(said in note for note in cohort_of(tmp_path, *names).notes)


@pytest.mark.parametrize("names", [["AD/1", "HC/2"], ["visit1/1", "visit2/1", "visit1/2"]])
def test_folders_of_classes_and_of_visits_are_no_fault(tmp_path, names):
    cohort = cohort_of(tmp_path, *names)
    assert set(cohort.groups) == {"1", "2"}
    assert not any("another class" in note or "different sites" in note for note in cohort.notes)
