"""Small files in vendors' formats, written byte by byte from one simulated signal."""

import struct

import numpy as np

from fcml.readers import ReadSettings, open_recording

NAMES = ["C3", "Cz", "C4"]
MICROVOLTS = np.random.default_rng(0).integers(-300, 300, (3, 400)) / 10


def opened(path, **settings):
    return open_recording(path, ReadSettings(**settings))


def everything(recording):
    return recording.read(range(len(recording.names)), recording.n_times)


def write_edf(path, rows=MICROVOLTS, labels=NAMES, units=None, width=2, patient="X", starts=None, note=b""):
    """Four records of a second. With `starts`, the file is discontinuous."""
    blocks = [np.round(row * 10).astype("<i4").view("u1").reshape(-1, 4)[:, :width].reshape(4, -1) for row in rows]
    labels, units = list(labels), list(units or [b"uV"] * len(rows))
    if starts:
        lists = [f"+{start}\x14\x14\0".encode() + note * (start == starts[0]) for start in starts]
        blocks.append(np.array([list(each.ljust(60, b"\0")) for each in lists], "u1"))
        labels, units = [*labels, "EDF Annotations"], [*units, b""]
    n = len(labels)
    fields = [([b"0" if width == 2 else b"\xffBIOSEMI"], 8), ([patient, "X"], 80), (["01.01.20", "00.00.00"], 8)]
    fields += [([256 * (n + 1)], 8), (["EDF+D" if starts else ""], 44), ([4, 1], 8), ([n], 4), (labels, 16)]
    fields += [([""] * n, 80), (units, 8), *(([limit] * n, 8) for limit in (-3000, 3000, -30000, 30000))]
    fields += [([""] * n, 80), ([block.shape[1] // width for block in blocks], 8), ([""] * n, 32)]
    header = (
        (value if isinstance(value, bytes) else str(value).encode()).ljust(size)
        for values, size in fields
        for value in values
    )
    path.write_bytes(b"".join(header) + np.hstack(blocks).tobytes())
    return path


def write_brainvision(path, data=MICROVOLTS, stem=None, markers=(), common="", more="", unit="µV"):
    """`stem` is the name by which the header knows its files. A marker is its kind, description and sample."""
    stem = stem or path.stem
    channels = "".join(f"Ch{i}={name},FCz,0.1,{unit}\n" for i, name in enumerate(NAMES, 1))
    path.write_text(
        f"Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nCodepage=UTF-8\nDataFile={stem}.eeg\n"
        f"MarkerFile={stem}.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=3\n{common}"
        f"SamplingInterval=10000\n[Binary Infos]\nBinaryFormat=INT_16\n[Channel Infos]\n{channels}{more}",
        encoding="utf-8",
    )
    lines = "".join(f"Mk{i}={kind},{text},{at + 1},1,0\n" for i, (kind, text, at) in enumerate(markers, 1))
    path.with_suffix(".vmrk").write_text(
        f"Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n{lines}"
    )
    np.round(data.T * 10).astype("<i2").tofile(path.with_suffix(".eeg"))
    return path


def write_neuroscan(path, width, stated, data=MICROVOLTS, names=NAMES, sfreq=100):
    setup = bytearray(b"Version 3.0".ljust(900, b"\0"))
    samples, start = np.round(data.T * 10).astype(f"<i{width}").tobytes(), 900 + 75 * len(names)
    for form, at, value in [
        ("H", 370, len(names)),
        ("H", 376, sfreq),
        ("i", 864, stated),
        ("i", 886, start + len(samples)),
    ]:
        struct.pack_into(f"<{form}", setup, at, value)
    for index, name in enumerate(names):
        setup += struct.pack("<10s9xff32xf8xf", name.encode(), index, index**2, 204.8, 0.1)
    path.write_bytes(setup + samples + struct.pack("<Bii", 2, 0, 0))
    return path


def write_egi(path, version=4):
    header = struct.pack(">i6hi5hih", version, 2020, 1, 1, 0, 0, 0, 0, 100, 3, 1, 0, 0, 400, 0)
    path.write_bytes(header + MICROVOLTS.T.astype(">f4").tobytes())
    return path


def write_persyst(path, data=MICROVOLTS, names=NAMES, sfreq=100):
    channels = "".join(f"{name}={i}\n" for i, name in enumerate(names, 1))
    path.write_text(
        f"[FileInfo]\nFile=samples.dat\nFileType=Interleaved\nSamplingRate={sfreq}\n"
        "HeaderLength=0\nCalibration=0.1\n"
        f"WaveformCount={len(names)}\nDataType=0\n"
        f"[ChannelMap]\n{channels}[Patient]\nFirst=\nMiddle=\nLast=\nSex=\nHand=\nID=\n"
        "BirthDate=//\nTestDate=01/01/2020\nTestTime=00:00:00\n[Comments]\n"
    )
    np.round(data.T * 10).astype("<i2").tofile(path.with_name("samples.dat"))
    return path
