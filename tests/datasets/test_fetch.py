import hashlib
import os
import threading
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pandas as pd
import pytest

from fcml.datasets import _fetch
from tests.recordings import save, signal

FIRST = "derivatives/sub-001/eeg/sub-001_task-eyesclosed_eeg.set"


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A copy of the dataset in miniature, on loopback. `faults` lists what goes wrong with a file's next transfers."""
    files = {
        FIRST.replace("001", f"00{n}"): save(tmp_path / "a.set", signal(8, seed=n)).read_bytes() for n in range(1, 7)
    }
    checksums = pd.DataFrame(
        {"path": list(files), "sha256": [hashlib.sha256(each).hexdigest() for each in files.values()]}
    )
    files["participants.tsv"] = (
        "participant_id\tGroup\n" + "".join(f"sub-00{n}\t{g}\n" for n, g in enumerate("AAACCC", 1))
    ).encode()
    files["participants.json"] = b'{"Group": {"Levels": {"A": "Alzheimer", "C": "Healthy"}}}'
    state = SimpleNamespace(faults={}, requests=Counter(), files=files)

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            name = self.path.lstrip("/")
            state.requests[name] += 1
            fault = state.faults[name].pop(0) if state.faults.get(name) else None
            content = files[name][::-1] if fault == "garbled" else files[name]
            self.send_response({"busy": 503, "absent": 404}.get(fault, 200))
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(b"" if fault == "busy" else content[: len(content) // 2] if fault == "cut" else content)

        def log_message(self, *_):
            pass

    monkeypatch.setattr(_fetch, "_checksums", lambda: checksums)
    monkeypatch.setattr(_fetch.time, "sleep", lambda _: None)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        threading.Thread(target=running.serve_forever, args=(0.01,)).start()
        state.url = f"http://127.0.0.1:{running.server_port}"
        yield state
        running.shutdown()


def test_a_few_people_then_the_rest_and_evaluate_reads_them(server, tmp_path, fcml_says):
    fcml_says("fetch", "ds004504", tmp_path / "ds", "--url", server.url, "--people", 2)
    assert sorted(path.name for path in tmp_path.glob("ds/derivatives/*")) == ["sub-001", "sub-004"]
    fcml_says("fetch", "ds004504", tmp_path / "ds", "--url", server.url)
    assert list(server.requests.values()) == [1] * 8
    assert "6 people" in fcml_says(
        "evaluate", tmp_path / "ds", "--label", "Group", "--recipe", "band-power", "--cv", 2, "--out", tmp_path / "out"
    )


def test_broken_transfers_and_damaged_files_are_fetched_again(server, tmp_path):
    server.faults = {FIRST: ["cut", "busy", "garbled"], "participants.tsv": ["cut", "garbled"]}
    for _ in range(2):
        _fetch.fetch_ds004504(tmp_path / "ds", n_people=1, url=server.url)
        assert all((tmp_path / "ds" / name).read_bytes() == server.files[name] for name in server.faults)
        (tmp_path / "ds" / FIRST).write_text("damaged")


def test_giving_up_leaves_no_part_of_a_file(server, tmp_path, fcml_says):
    server.faults = {FIRST: ["cut"] * 4}
    assert "failed 4 times" in fcml_says("fetch", "ds004504", tmp_path / "ds", "--url", server.url, code=2)
    assert {path.stem for path in (tmp_path / "ds").rglob("*") if path.is_file()} == {"participants"}


def test_the_description_comes_too_and_files_follow_the_umask(server, tmp_path):
    server.faults, before = {"participants.json": ["garbled"]}, os.umask(0o027)
    try:
        _fetch.fetch_ds004504(tmp_path / "ds", n_people=1, url=server.url)
    finally:
        os.umask(before)
    assert (tmp_path / "ds/participants.json").read_bytes() == server.files["participants.json"]
    assert {path.stat().st_mode & 0o777 for path in (tmp_path / "ds").rglob("*") if path.is_file()} == {0o640}


def test_a_copy_without_the_description_still_serves(server, tmp_path):
    server.faults = {"participants.json": ["absent"] * 4}
    with pytest.warns(UserWarning, match="--control C"):
        _fetch.fetch_ds004504(tmp_path / "ds", n_people=1, url=server.url)
    assert (tmp_path / "ds" / FIRST).exists()


def test_the_shipped_checksums_cover_everyone():
    table = _fetch._checksums()
    assert table["path"].str.startswith("derivatives/").value_counts().tolist() == [88, 88]
    assert table["sha256"].str.fullmatch("[0-9a-f]{64}").all()
