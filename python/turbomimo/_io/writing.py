# SPDX-License-Identifier: GPL-3.0-or-later
"""Writing files so that a failure is named at once, and costs nothing that was written before."""

import io
import os
import shutil
import stat
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

File = str | os.PathLike[str]
STANDARD_OUTPUT = "standard output"
_ZEROS_BYTES = 1 << 20


class WriteError(OSError):
    """Its message names the output."""


@contextmanager
def writing_to(name: File) -> Iterator[None]:
    """Puts `name` in any OSError, except that a reader may close standard output, as head does."""
    try:
        yield
    except OSError as error:
        reader_left = isinstance(error, BrokenPipeError) and name == STANDARD_OUTPUT
        if reader_left or isinstance(error, WriteError):
            raise
        raise WriteError(f"cannot write to {name}: {error.strerror or error}") from error


def write_all(file: io.FileIO, data: bytes) -> None:
    """An unbuffered write may take only a part."""
    rest = memoryview(data)
    while rest:
        rest = rest[os.write(file.fileno(), rest) :]


def open_unemptied(path: File) -> io.FileIO:
    """For writing from the start. What the file holds stays until it is written over."""
    return io.FileIO(path, "w", opener=lambda p, flags: os.open(p, flags & ~os.O_TRUNC, 0o666))


def draft_beside(path: Path) -> Path:
    return path.with_name(f".turbomimo-{os.urandom(6).hex()}.part")


def replace_file(name: File, data: bytes) -> None:
    """Afterwards the file holds all of `data`, or else what it held before."""
    path = Path(os.path.realpath(name))
    with writing_to(name):
        is_device = os.path.abspath(name).startswith(("/dev/std", "/dev/fd/", "/proc/"))
        if is_device or (path.exists() and not (path.is_file() and _can_replace(path))):
            Path(name).write_bytes(data)
            return
        draft = draft_beside(path)
        try:
            with io.FileIO(draft, "x") as file:
                write_all(file, data)
                os.fsync(file.fileno())  # a network disk tells only now that it is full
            with suppress(OSError):
                shutil.copymode(path, draft)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def _can_replace(path: Path) -> bool:
    return os.access(path, os.W_OK) and os.access(path.parent, os.W_OK)


class RecordFile:
    """A file, a pipe or "-" that is written in order, with no buffer.

    After a failed write a file ends with its last whole record, and takes no more. One that
    existed keeps its contents until a first write succeeds.
    """

    def __init__(self, name: File, append: bool = False) -> None:
        self.name = STANDARD_OUTPUT if name == "-" else name
        with writing_to(self.name):
            if name == "-":
                self._file = io.FileIO(sys.stdout.fileno(), "w", closefd=False)
            else:
                self._file = io.FileIO(name, "a") if append else open_unemptied(name)
        self.is_pipe = not stat.S_ISREG(os.fstat(self._file.fileno()).st_mode)
        self._is_ours = name != "-" and not self.is_pipe  # the shell's may be open for appending
        self._has_old_contents = self._is_ours and not append
        self._failure: OSError | None = None

    def write(self, records: Sequence[bytes]) -> None:
        data, done = memoryview(b"".join(records)), 0
        with self._guarded():
            try:
                while done < len(data):
                    done += os.write(self._file.fileno(), data[done:])
            except OSError:
                self._drop_torn_record(records, done)
                raise
            if self._has_old_contents:
                self._file.truncate()
                self._has_old_contents = False

    def repeat(self, record: bytes, count: int) -> None:
        """After a first write. Zeros take no room on a disk."""
        if self._is_ours and not any(record):
            with self._guarded():
                self._file.truncate(self._file.seek(count * len(record), os.SEEK_CUR))
            return
        step = max(1, _ZEROS_BYTES // len(record))
        for done in range(0, count, step):
            self.write([record * min(step, count - done)])

    def close(self) -> None:
        with writing_to(self.name):
            self._file.close()

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        if self._failure:
            raise self._failure
        try:
            with writing_to(self.name):
                yield
        except OSError as error:
            self._failure = error
            raise

    def _drop_torn_record(self, records: Sequence[bytes], done: int) -> None:
        if self.is_pipe or not done:
            return
        for record in records:
            if done < len(record):
                break
            done -= len(record)
        with suppress(OSError):
            self._file.truncate(self._file.seek(-done, os.SEEK_CUR))
