"""A workbook is read as it looks on the screen, or what was left is named."""

import zipfile

import openpyxl
import pytest

from fcml._support import read_table
from tests.cohort.listing import listed

ROWS = [["subject", "file", "group"], *([f"p{n}", f"{n}.edf", "AD" if n < 3 else "HC"] for n in range(1, 5))]


@pytest.fixture
def sheet():
    sheet = openpyxl.Workbook().active
    for row in ROWS:
        sheet.append(row)
    return sheet


@pytest.fixture
def read(sheet, tmp_path):
    def save_and_list():
        sheet.parent.save(tmp_path / "t.xlsx")
        return listed(tmp_path / "t.xlsx", label="group")

    return save_and_list


def test_a_plain_workbook_needs_no_note(sheet, read):
    sheet.parent.create_sheet("Empty")
    assert read().notes == []


def test_other_sheets_are_named(sheet, read):
    for name, state in (("Oslo", "visible"), ("Old", "hidden")):
        other = sheet.parent.create_sheet(name)
        other.append(ROWS[0])
        other.sheet_state = state
    assert "not from 'Oslo', 'Old' (hidden)" in read().notes[0]


def test_hidden_rows_are_left_out_and_hidden_columns_are_kept(sheet, read):
    sheet.row_dimensions[3].hidden = sheet.column_dimensions["A"].hidden = True
    cohort = read()
    assert list(cohort.table["subject"]) == ["p1", "p3", "p4"]
    assert "left out: 3." in cohort.notes[0] and "like the others: A." in cohort.notes[1]


def test_a_merged_cell_counts_for_each_of_its_rows(sheet, read):
    for cells in ("A2:A3", "C2:C3", "C4:C5"):
        sheet.merge_cells(cells)
    assert read().table[["subject", "group"]].sum(axis=1).tolist() == ["p1AD", "p1AD", "p3HC", "p4HC"]


@pytest.mark.parametrize(
    ("value", "form", "text"),
    [
        (7, '"sub-"00', "sub-07"),
        (1234, r"\P000", "P1234"),
        (1002, r"00\-000", "01-002"),
        (1.1, "0.00", "1.10"),
        (0.12345, "0.00", "0.12345"),
        (70, '0 "years"', "70"),
        (1500, "#,##0", "1500"),
    ],
)
def test_a_format_spells_an_id_and_rounds_nothing(sheet, read, value, form, text):
    sheet["A2"], sheet["A2"].number_format = value, form
    assert read().table["subject"][0] == text


@pytest.mark.parametrize(("stored", "found"), [(b"", None), (b"0", None), (b"5", "5")])
def test_a_formula_counts_only_if_it_was_computed(sheet, tmp_path, stored, found):
    sheet["C2"] = "=2+3"
    sheet.parent.save(tmp_path / "a.xlsx")
    with zipfile.ZipFile(tmp_path / "a.xlsx") as source, zipfile.ZipFile(tmp_path / "b.xlsx", "w") as target:
        for name in source.namelist():
            content = source.read(name).replace(b"<v></v>", b"<v/>").replace(b"<v />", b"<v/>")
            target.writestr(name, content.replace(b"<v/>", b"<v>%s</v>" % stored))
    notes = []
    assert read_table(tmp_path / "b.xlsx", ("file",), notes)["group"][2] == (found or "#formula without a value")
    assert any("count as missing: C2" in note for note in notes) == (found is None)
