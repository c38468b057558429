"""Whatever a table or recipe holds, it gives a result or a ValueError, in little time and memory."""

import io
import random
import re
import time
import tomllib
import tracemalloc
import zipfile
from importlib.resources import files

import openpyxl
import pytest

from fcml._options import BUILT_IN
from fcml.recipes._recipe import as_toml, load_recipe
from tests.cohort.listing import listed, put

CSV = "subject,file,group,age,session\n001,a.edf,AD,70.5,1\nP2,b.edf,Contrôle,61,2\nP3,c.edf,AD,,1\n"
PIECES = [
    b"",
    b"\0",
    b'"',
    b"\n",
    b",",
    b"\xff\xfe",
    b"9" * 400,
    b"-1",
    b"1e999",
    b"nan",
    b"[" * 2000,
    b"[]",
    b"{}",
    b"true",
    b"XFD9999999999",
    b"file",
    b"none",
    b"{a=1}",
    b"[[1]]",
]


def mutated(content, rng):
    for _ in range(rng.choice([1, 1, 1, 3])):
        words = list(re.finditer(rb'[\w.]+|"[^"\n]*"|\W', content))
        if not words:
            break
        start, stop = rng.choice(words).span()
        middle = rng.choice([*PIECES, rng.randbytes(2), rng.choice(words)[0]])
        content = content[:start] + middle + (content[stop:] if rng.random() > 0.05 else b"")
    return content


def workbook(change):
    book, saved, changed = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for line in CSV.splitlines():
        book.active.append([int(cell) if cell.isdigit() else cell for cell in line.split(",")])
    book.save(saved)
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(changed, "w") as target:
        for name in source.namelist():
            target.writestr(name, change(source.read(name)) if "sheet1" in name else source.read(name))
    return changed.getvalue()


def refusals(path, contents, read):
    messages = []
    tracemalloc.start()
    try:
        for content in contents:
            path.write_bytes(content)
            start = time.process_time()
            try:
                read(path)
            except ValueError as error:
                messages.append(str(error))
            assert time.process_time() - start < 5, content
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()
    assert all(len(message.split()) > 3 for message in messages)
    return messages


N = 16


@pytest.mark.parametrize("options", [{"label": "group"}, {"files": "eeg", "where": {"group": ["AD"]}}])
def test_text_tables(tmp_path, options):
    put(tmp_path, "eeg/001.edf", "eeg/P3.edf")
    rng = random.Random(0)
    contents = [mutated(CSV.encode(), rng) for _ in range(N)]
    assert 0 < len(refusals(tmp_path / "t.csv", contents, lambda path: listed(path, **options))) < N


def test_workbooks(tmp_path):
    rng = random.Random(0)
    contents = [workbook(lambda sheet: mutated(sheet, rng)) for _ in range(N // 2)]
    contents += [mutated(workbook(bytes), rng) for _ in range(N // 4)]
    assert refusals(tmp_path / "t.xlsx", contents, lambda path: listed(path, label="group"))


def test_a_far_row_does_not_hang(tmp_path):
    (tmp_path / "t.xlsx").write_bytes(workbook(lambda sheet: sheet.replace(b'<row r="4"', b'<row r="99999999999"')))
    with pytest.raises(ValueError, match="rows in a sheet"):
        listed(tmp_path / "t.xlsx", label="group")


def test_a_wide_header_over_many_short_rows_is_refused(tmp_path):
    put(tmp_path, {"t.csv": "file," + ",".join(f"c{n}" for n in range(16_000)) + "\n" + "a.edf\n" * 100_000})
    with pytest.raises(ValueError, match="cells in a table"):
        listed(tmp_path / "t.csv", label="c1")


def test_recipes(tmp_path):
    rng = random.Random(0)
    texts = [(files("fcml.recipes") / "built_in" / f"{name}.toml").read_bytes() for name in BUILT_IN]
    texts += [as_toml(load_recipe(name, {"cohort.where.acq": "a,b"})).encode() for name in BUILT_IN]
    contents = [mutated(rng.choice(texts), rng) for _ in range(10 * N)]
    assert 0 < len(refusals(tmp_path / "r.toml", contents, load_recipe)) < 10 * N


@pytest.mark.parametrize(
    "value",
    ["[]", "{}", "[[1]]", "{a=[]}", "nan", "-1", "2020-01-01", "[{a=1}]", "{" + "a." * 3000 + "a=1}"],
    ids=lambda v: v[:10],
)
def test_any_value_at_any_key_of_a_recipe(tmp_path, value):
    whole = tomllib.loads(as_toml(load_recipe("default")))
    keys = [
        *whole,
        "base",
        *(f"{name}.{key}" for name, keys in whole.items() if isinstance(keys, dict) for key in keys),
    ]
    keys = keys[::10] if len(value) > 99 else keys
    assert refusals(tmp_path / "r.toml", [f"{key} = {value}".encode() for key in keys], load_recipe)
