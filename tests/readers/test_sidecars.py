import os

from fcml.readers import ReadSettings, open_recording
from tests.recordings import save, signal


def test_a_table_of_channels_is_read_anew_when_only_its_content_changes(tmp_path):
    path, table = save(tmp_path / "sub-1_eeg.edf", signal(2)), tmp_path / "sub-1_channels.tsv"
    for bad in ("O1", "O2", "O1"):
        table.write_text(f"name\tstatus\n{bad}\tbad\n")
        os.utime(table, (0, 0))
        assert open_recording(path, ReadSettings()).bads == [bad]
