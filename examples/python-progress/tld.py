"""Writes a structops task's local data. The format is in docs/task-local-data.md."""

import mmap
import os
import stat
import struct

TYPES = {"bool": (1, "?"), "i32": (2, "i"), "u32": (3, "I"), "f64": (4, "d"), "i64": (5, "q"), "u64": (6, "Q")}
TEXT, PAGE = 7, 4096


def open_file():
    """The task's file, or None if this program is no task."""
    fd, _, inode = os.environ.get("STRUCTOPS_TLD", "").partition(":")
    for source in (int(fd) if fd else -1, os.environ.get("STRUCTOPS_TLD_PATH", "")):
        try:
            info = os.stat(source)
            if stat.S_ISREG(info.st_mode) and info.st_nlink == 0 and str(info.st_ino) == inode:
                return source if isinstance(source, int) else os.open(source, os.O_RDWR)
        except OSError:
            pass
    return None


class TaskData:
    def __init__(self):
        fd = open_file()
        if fd is not None and os.fstat(fd).st_size < 2 * PAGE:
            os.ftruncate(fd, 2 * PAGE)
        self.file = mmap.mmap(-1 if fd is None else fd, 2 * PAGE)
        self.file[PAGE : PAGE + 4] = struct.pack("=I", 1)

    def key(self, name, kind):
        """Finds or adds a key such as ("progress", "f64") or ("stage", "text:16"), and gives its setter."""
        code, form = (TEXT, kind[5:] + "s") if kind.startswith("text:") else TYPES[kind]
        size = struct.calcsize("=" + form)
        at = PAGE + self._place(name.encode(), code | size << 16)

        def store(value):
            if code == TEXT and len(value.encode()) > size:
                raise ValueError(f"{name} holds {size} bytes")
            self.file[at : at + size] = struct.pack("=" + form, value.encode() if code == TEXT else value)

        return store

    def _place(self, name, shape):
        (count,) = struct.unpack_from("=I", self.file, 0)
        offset = 8
        for index in range(count):
            other, other_shape = struct.unpack_from("=60sI", self.file, 4 + 64 * index)
            if other.split(b"\0")[0] == name:
                if other_shape != shape:
                    raise ValueError(f"{name} exists with another type")
                return offset
            offset += ((other_shape >> 16) + 7) & ~7
        if count == 63 or not 0 < len(name) < 60 or shape >> 16 == 0 or offset + (shape >> 16) > PAGE:
            raise ValueError(f"{name} does not fit")
        struct.pack_into("=60sI", self.file, 4 + 64 * count, name, shape)
        self.file[0:4] = struct.pack("=I", count + 1)
        return offset
