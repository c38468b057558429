import csv
import errno
import os
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config

from fcml._stack import with_stack_room
from fcml._support import check_positive, csv_line, find_control, replacing, run_each, write_text


def test_a_link_stays_and_its_target_keeps_its_mode(tmp_path):
    link, target = tmp_path / "link", tmp_path / "elsewhere" / "target"
    link.symlink_to("elsewhere/target")
    write_text(link, "dangling")
    target.chmod(0o640)
    with replacing(link) as temporary:
        assert temporary.stat().st_mode & 0o077 == 0
        temporary.write_text("new")
    assert (link.is_symlink(), target.read_text(), target.stat().st_mode & 0o777) == (True, "new", 0o640)


def test_a_full_disk_names_the_real_file_and_spares_it(tmp_path):
    write_text(path := tmp_path / "table.csv", "old")
    with pytest.raises(OSError, match=r"table\.csv"), replacing(path):
        raise OSError(errno.ENOSPC, "No space left on device")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_open_files_and_pipes_are_written_into(tmp_path):
    with (tmp_path / "log").open("ab", buffering=0) as log:
        log.write(b"before ")
        (tmp_path / "stdout").symlink_to(f"/dev/fd/{log.fileno()}")
        write_text(tmp_path / "stdout", "table")
    assert (tmp_path / "log").read_text() == "before table"
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    write_text(tmp_path / "pipe", "table")
    assert os.read(reader, 9) == b"table"
    os.close(reader)


def test_a_cluster_of_one_thread_does_the_work():
    distributed = pytest.importorskip("distributed")
    local = {
        "processes": False,
        "protocol": "tcp",
        "worker_dashboard_address": None,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.Client(n_workers=1, threads_per_worker=1, **local), parallel_config(backend="dask"):
        done = list(run_each(lambda item: (item, threading.get_ident()), range(5), 5, -1))
    assert [item for item, _ in done] == list(range(5))
    assert threading.get_ident() not in {thread for _, thread in done}


def test_messages_show_numpy_scalars_plainly():
    with pytest.raises(ValueError, match=r"got \[-0\.5\]"):
        check_positive("C", [np.float64(-0.5)])
    with pytest.raises(ValueError, match="class 'x' is"):
        find_control(["a", "b"], np.str_("x"))


def test_any_cell_stays_one_cell_and_no_formula():
    cells = [("a", 1), Path("=b,c"), pd.NA, np.nan, None, -1.5, "-1", "\uff1d1+1", " @x"]
    expected = ["('a', 1)", "'=b,c", "", "", "", "-1.5", "-1", "'\uff1d1+1", "' @x"]
    assert next(csv.reader([csv_line(cells)])) == expected


def test_work_with_stack_room_gives_its_result_or_its_error():
    assert with_stack_room(lambda: with_stack_room(lambda: 3)) == 3
    with pytest.raises(ZeroDivisionError):
        with_stack_room(lambda: 1 / 0)


def test_calls_at_any_depth_map_no_memory_with_stack_room():
    resource = pytest.importorskip("resource")

    def call_at_each_depth(depth):
        for _ in range(300 if depth else 0):
            call_at_each_depth(0)
        return depth and call_at_each_depth(depth - 1)

    def page_faults():
        before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
        with_stack_room(lambda: call_at_each_depth(700))
        return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before

    assert min(page_faults() for _ in range(3)) < 150
