# SPDX-License-Identifier: GPL-3.0-or-later
"""Files of channel state information (CSI): each packet's measured channel, and its facts.

While packets come, the file is a journal, which is whole after each of them. Closing it turns it
into the arrays that its suffix names.
"""

import io
import math
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._base.arguments import Array
from .._base.streaming import Packet
from .array_files import load_npy, load_npz
from .array_writers import WRITERS, Rows
from .mac_frames import mac_fields
from .matlab import matlab_variables
from .writing import File, RecordFile, WriteError, draft_beside, replace_file, writing_to

FORMAT = "turbomimo-csi"
VERSION = 1
FACTS = np.dtype(
    [
        ("time", "<f8"),
        ("time_ns", "<i8"),
        ("start", "<i8"),
        ("sender", "S17"),
        ("power_dbfs", "<f4"),
        ("snr_db", "<f4"),
        ("cfo_hz", "<f4"),
        ("frequency_hz", "<f8"),
        ("offset_hz", "<f8"),
        ("interference_db", "<f4"),
        ("crc_ok", "?"),
    ]
)
"""What is kept of each packet beside its channel."""
_RECORD = np.dtype([("facts", FACTS), ("tone_spacing_hz", "<f8"), ("shape", "<u2", 3)])
"""In a journal, the tone numbers (<i2) and the channel (<c8) follow it."""
_JOURNAL = f"{FORMAT} journal ".encode()
_MOST_TONES, _MOST_ANTENNAS = 4096, 16
_BATCH_BYTES, _BATCH_RECORDS = 1 << 23, 256


def _record(facts: Mapping[str, Any], tones: Array, H: Array) -> bytes:
    row = tuple(facts.get(name, math.nan) for name in FACTS.names or ())
    head = np.array((row, facts["tone_spacing_hz"], H.shape), _RECORD)
    return head.tobytes() + tones.astype("<i2").tobytes() + H.astype("<c8").tobytes()


def _packet_record(mpdus: list[Packet]) -> bytes:
    packet, good = mpdus[0], [each["data"] for each in mpdus if each["crc_ok"]]
    tones = np.asarray(packet["tones"])
    H = np.asarray(packet["csi"]).reshape(len(tones), packet["antennas"], -1)
    if not (H.size and len(H) <= _MOST_TONES and max(H.shape[1:]) <= _MOST_ANTENNAS):
        raise ValueError(f"a packet's csi cannot have the shape {H.shape}")
    is_wifi = "width" in packet
    facts = {"offset_hz": 0, "time_ns": round(1e9 * packet.get("rx_time", 0)), **packet}
    facts["time"] = packet["start"] / packet["sample_rate"]
    facts["sender"] = mac_fields(good[0]).get("ta", "") if good and is_wifi else ""
    return _record(facts | {"crc_ok": bool(good)}, tones, H)


def _stored_records(csi: Mapping[str, Any]) -> Iterator[bytes]:
    """Back from what `load_csi` gives."""
    for number, H in enumerate(csi["H"]):
        facts = {key: csi[key][number] for key in FACTS.names or ()}
        measured = np.isfinite(H[:, 0, 0])
        corner = H[measured.argmax()]
        rx, tx = (np.isfinite(line).sum() for line in (corner[:, 0], corner[0]))
        yield _record({**csi, **facts}, csi["tones"][measured], H[measured, :rx, :tx])


def _records(file: IO[bytes], name: File) -> Iterator[tuple[Any, Array, Array]]:
    """Each head, with its tones and channel. A last record that was cut off is left out."""
    file.seek(0)
    _check_version(name, file.readline(64)[len(_JOURNAL) :].strip().decode("ascii", "replace"))
    while len(data := file.read(_RECORD.itemsize)) == _RECORD.itemsize:
        head = np.frombuffer(data, _RECORD)[0]
        tones, rx, tx = head["shape"].tolist()
        if not (0 < tones <= _MOST_TONES and 0 < min(rx, tx) <= max(rx, tx) <= _MOST_ANTENNAS):
            if not any(data):  # as a power cut leaves it
                return
            raise ValueError(f"{name} is damaged at byte {file.tell() - len(data)}")
        size = tones * (2 + 8 * rx * tx)
        if len(data := file.read(size)) < size:
            return
        H = np.frombuffer(data, "<c8", offset=2 * tones).reshape(tones, rx, tx)
        yield head, np.frombuffer(data, "<i2", tones), H


def _arrays(journal: IO[bytes], name: File, scratch: IO[bytes]) -> dict[str, Array | Rows]:
    """Those with a row for each packet are read as they are used, which takes little memory."""
    layouts, count, antennas, streams, spacing = set(), 0, 0, 0, math.nan
    for head, own, H in _records(journal, name):
        scratch.write(head["facts"].tobytes())
        layouts.add(own.tobytes())
        count, spacing = count + 1, head["tone_spacing_hz"]
        antennas, streams = max(antennas, H.shape[1]), max(streams, H.shape[2])
    if not count:
        raise ValueError(f"{name} holds no packet")
    tones = np.unique(np.frombuffer(b"".join(layouts), "<i2")).astype(np.int64)
    shape = (len(tones), antennas, streams)

    def channels() -> Iterator[Array]:
        records, size = _records(journal, name), max(1, _BATCH_BYTES // (8 * math.prod(shape)))
        for done in range(0, count, size):
            batch = np.full((min(size, count - done), *shape), np.nan, np.complex64)
            for row, (_, own, H) in zip(batch, islice(records, len(batch)), strict=True):
                row[tones.searchsorted(own), : H.shape[1], : H.shape[2]] = H
            yield batch

    def column(key: str) -> Rows:
        dtype = np.dtype("<U17") if key == "sender" else FACTS[key]

        def batches() -> Iterator[Array]:
            scratch.seek(0)
            while data := scratch.read(FACTS.itemsize << 16):
                yield np.frombuffer(data, FACTS)[key].astype(dtype)

        return Rows((count,), dtype, batches)

    return {
        "H": Rows((count, *shape), np.dtype(np.complex64), channels),
        "format": np.array(FORMAT),
        "version": np.array(VERSION),
        "tones": tones,
        "tone_spacing_hz": np.array(spacing),
        **{key: column(key) for key in FACTS.names or ()},
    }


class CsiWriter:
    """Takes packets as a receiver with `csi` gives them, and keeps one row for an A-MPDU's.

    A file that exists is replaced when the first packet has been written. Packets that come
    after `close` are added to the earlier ones. After a failed write, it takes no more.
    """

    def __init__(self, name: File) -> None:
        self._path = path = Path(os.path.realpath(name))
        if (suffix := Path(name).suffix.lower()) not in WRITERS:
            raise ValueError(f"a CSI file's name must end in .npz, .npy or .mat, not '{name}'")
        if path.exists() and not path.is_file():
            raise ValueError(f"cannot write to {name}: CSI needs an ordinary file")
        if not os.access(path.parent, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
            raise WriteError(f"cannot write to {name}: it is read-only, or has no writable folder")
        self._write_arrays = WRITERS[suffix]
        self._file: RecordFile | None = None
        self._held: list[Packet] = []  # the MPDUs of one packet
        self._spacing = 0.0
        self.failed = False
        self.packets = 0

    def add(self, packets: Iterable[Packet]) -> None:
        records: list[bytes] = []
        try:
            for packet in packets:
                self._check(packet)
                if self._held and _place(packet) != _place(self._held[0]):
                    records.append(self._release())
                self._held.append(packet)
                if packet.get("mpdu", 0) + 1 >= packet.get("mpdus", 1):
                    records.append(self._release())
                if len(records) >= _BATCH_RECORDS:
                    records, batch = [], records
                    self._write(batch)
        finally:
            self._write(records)

    def _check(self, packet: Packet) -> None:
        if "csi" not in packet:
            raise ValueError("a packet has no measured channel: give its receiver csi=True")
        self._spacing = self._spacing or packet["tone_spacing_hz"]
        if not math.isclose(packet["tone_spacing_hz"], self._spacing):
            raise ValueError("the packets of one CSI file must have one tone spacing")

    def _release(self) -> bytes:
        held, self._held = self._held, []
        return _packet_record(held)

    def _write(self, records: list[bytes]) -> None:
        if self.failed or not records:
            return
        with self._keeping_the_journal():
            if self._file is None:
                goes_on = self.packets and self._path.exists()
                earlier = _stored_records(load_csi(self._path)) if goes_on else ()
                title = b"%b%d\n" % (_JOURNAL, VERSION)
                replace_file(self._path, b"".join([title, *earlier, records[0]]))
                self._file = RecordFile(self._path, append=True)
                self.packets, records = self.packets + 1, records[1:]
            self._file.write(records)
            self.packets += len(records)

    @contextmanager
    def _keeping_the_journal(self) -> Iterator[None]:
        try:
            with writing_to(self._path):
                yield
        except OSError as error:
            failed_before, self.failed = self.failed, True
            if self._file is None:
                raise
            if not failed_before:
                raise WriteError(
                    f"{error}. The packets so far are safe in it, for simulate and load_csi."
                ) from None

    def close(self) -> None:
        try:
            self._write([self._release()] if self._held else [])
        finally:
            if self._file:
                self._finish(self._file)

    def _finish(self, file: RecordFile) -> None:
        draft = draft_beside(self._path)
        try:
            with self._keeping_the_journal():
                file.close()
                with (
                    self._path.open("rb") as journal,
                    tempfile.TemporaryFile(dir=self._path.parent) as scratch,
                    draft.open("xb") as out,
                ):
                    self._write_arrays(out, _arrays(journal, self._path, scratch))
                    out.flush()
                    os.fsync(out.fileno())
                with suppress(OSError):
                    shutil.copymode(self._path, draft)
                draft.replace(self._path)
        finally:
            self._file = None
            draft.unlink(missing_ok=True)


def _place(packet: Packet) -> tuple[Any, ...]:
    return packet["start"], packet.get("offset_hz")


def save_csi(file: File, packets: Iterable[Packet]) -> None:
    """Writes the channels of packets that were decoded with `csi=True`, as `decode --csi` does.

    The file's name ends in .npz, .npy or .mat. `load_csi` lists what it holds.
    """
    with closing(CsiWriter(file)) as writer:
        writer.add(packets)
    if not writer.packets:
        raise ValueError(f"there is no packet, so {file} was not written")


def _check_version(name: File, version: Any) -> None:
    if str(version) != str(VERSION):
        raise ValueError(f"{name} has format version {version}, and this release reads {VERSION}")


def is_marked(arrays: Mapping[str, Any]) -> bool:
    mark = arrays.get("format")
    return isinstance(mark, np.ndarray) and mark.ravel().tolist() == [FORMAT]


def is_csi_file(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(128)
    try:
        if head.startswith((b"PK", b"\x93NUMPY")):
            return is_marked(load_npz(path, ["format"]))
    except ValueError:  # a plain .npy file, or a damaged one
        return False
    return head.startswith(_JOURNAL) or (head.startswith(b"MATLAB") and FORMAT.encode() in head)


def load_csi(file: File) -> dict[str, Any]:
    """The arrays in a file of `decode --csi`, `rx --csi`, `csi_sink` or `save_csi`.

    "H" is (packets, tones, rx, tx) in the samples' scale, and NaN where a packet had no such tone
    or stream. "tones" are their numbers from each packet's centre, "tone_spacing_hz" apart. For
    each packet there are "time" (seconds from the first sample), "time_ns" (by the recording's or
    the radio's clock, or 0), "start", "sender" (802.11's transmitter address, or ""),
    "power_dbfs", "snr_db", "cfo_hz", "frequency_hz", "offset_hz", "interference_db" and "crc_ok".
    """
    return checked_csi(file, named_arrays(Path(file)))


def named_arrays(path: Path) -> dict[str, Any]:
    """Those of any journal, .npz, .npy or .mat file. A .npy file's first is "H"."""
    with path.open("rb") as stored:
        head = stored.read(len(_JOURNAL))
        if head == _JOURNAL:
            return {k: Rows.whole(v) for k, v in _arrays(stored, path, io.BytesIO()).items()}
    if path.suffix.lower() == ".mat" or head.startswith(b"MATLAB"):
        return matlab_variables(path, simplify=False)
    if head.startswith(b"PK"):
        return load_npz(path)
    return {"H": load_npy(path)} | (load_npz(path) if is_csi_file(path) else {})


def checked_csi(name: File, arrays: Mapping[str, Any]) -> dict[str, Any]:
    """With the shapes and types that they were written with, which MATLAB's files do not keep."""
    if not is_marked(arrays):
        raise ValueError(f"{name} is not a whole CSI file, as decode --csi writes them")
    _check_version(name, " ".join(map(str, np.ravel(arrays.get("version", ())))).removesuffix(".0"))
    try:
        H = np.asarray(arrays["H"])
        csi = {
            "H": H.reshape(H.shape + (1,) * (4 - H.ndim)),
            "format": FORMAT,
            "version": VERSION,
            "tones": np.ravel(arrays["tones"]),
            "tone_spacing_hz": float(np.asarray(arrays["tone_spacing_hz"]).item()),
        }
        for key in FACTS.names or ():
            values = np.ravel(arrays[key])
            csi[key] = np.char.strip(values) if key == "sender" else values.astype(FACTS[key])
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{name} is damaged: an array is missing or wrong ({error})") from None
    return csi
