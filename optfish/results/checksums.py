"""Finds damage in a netCDF-4 file before the HDF5 library reads it, which may otherwise hang or give wrong numbers.

A saved result ends in a mark and the SHA-256 of all that comes before. An HDF5 file states its own length and its
readers ignore what follows, so any of them opens the file. One that edits it drops the checksum.
"""

import hashlib
import mmap
import struct
from pathlib import Path

_MARK = b"optfish sha256\n"
_SEAL_BYTES = len(_MARK) + hashlib.sha256().digest_size
# From the HDF5 file format specification: where each version of the superblock has the file's length.
_LENGTH_AT = {0: 40, 1: 44, 2: 28, 3: 28}
_HEAP_MARK = b"GCOL\x01\0\0\0"
_HEAP_HEADER = struct.Struct("<H6xQ")
"""An object's number and size. The heap's own header has its size in the same place."""


def seal(content: memoryview) -> bytes:
    return _MARK + hashlib.sha256(content).digest()


def is_damaged(path: Path) -> bool:
    """Without a checksum, as in the first release's files, only damage to the heaps of text can be seen."""
    with path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as content:
        end = len(content) - _SEAL_BYTES
        if content[end : end + len(_MARK)] == _MARK or _stated_length(content) == end:
            with memoryview(content) as whole:
                return seal(whole[:end]) != content[end:]
        start = -1
        while (start := content.find(_HEAP_MARK, start + 1)) >= 0:
            if not _is_whole_heap(content, start):
                return True
    return False


def _stated_length(content: mmap.mmap) -> int | None:
    place = _LENGTH_AT.get(content[8])
    return place and int.from_bytes(content[place : place + 8], "little")


def _is_whole_heap(content: mmap.mmap, start: int) -> bool:
    """Whether its objects fill it. HDF5 steps from each to the next, for ever if one has no size."""
    end = start + _HEAP_HEADER.unpack_from(content, start)[1]
    place = start + _HEAP_HEADER.size
    while place + _HEAP_HEADER.size <= end <= len(content):
        number, size = _HEAP_HEADER.unpack_from(content, place)
        if number == 0:
            # Object 0 is the free space, and comes last.
            return place + size == end
        place += _HEAP_HEADER.size + -(-size // 8) * 8
    return place <= end <= len(content)
