"""Walk a MATLAB file before SciPy reads it, since that recurses, and unpacks it whole."""

import struct
import zlib
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import BinaryIO

from sephil.core.errors import InputError

MOST_DEPTH, MOST_ITEMS, MOST_BYTES = 32, 500_000, 800_000_000
HEADER_BYTES, BLOCK_BYTES = 128, 1 << 20
MATRIX, COMPRESSED = 14, 15
ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}  # of versions 5 to 7


def require_depth(path: Path, depth: int, items: int) -> None:
    if depth > MOST_DEPTH:
        raise InputError(
            f"{path} nests its cells or structures more than {MOST_DEPTH} deep, which is the "
            "limit. Save the samples as a plain matrix."
        )
    if items > MOST_ITEMS:
        raise InputError(
            f"{path} has more than {MOST_ITEMS} cells and fields, which is the limit. "
            "Save the samples as a plain matrix."
        )


def require_within_limits(path: Path) -> None:
    with path.open("rb") as file:
        if not (order := ORDERS.get(file.read(HEADER_BYTES)[-4:])):
            return
        walk = _Walk(path, order)
        while len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            end, blocks = file.tell() + size, _blocks(file, size)
            walk.through(_unpacked(blocks) if kind == COMPRESSED else chain([tag], blocks))
            file.seek(end)


def _blocks(file: BinaryIO, size: int) -> Iterator[bytes]:
    while size and (block := file.read(min(size, BLOCK_BYTES))):
        size -= len(block)
        yield block


def _unpacked(blocks: Iterator[bytes]) -> Iterator[bytes]:
    unpacker = zlib.decompressobj()
    for block in blocks:
        while block:
            yield unpacker.decompress(block, BLOCK_BYTES)
            block = unpacker.unconsumed_tail


class _Walk:
    """Every element begins with its kind and its size, and a matrix holds further elements."""

    def __init__(self, path: Path, order: str) -> None:
        self._path, self._tag = path, struct.Struct(f"{order}II")
        self._items = self._bytes = 0

    def through(self, blocks: Iterator[bytes]) -> None:
        ends, held, start, at = list[int](), b"", 0, 0  # `start` is that of `held`
        for block in blocks:
            self._count(len(block))
            kept = held[at - start :]
            start, held = start + len(held) - len(kept), kept + block
            while at + 8 <= start + len(held):
                kind, size = self._tag.unpack_from(held, at - start)
                while ends and ends[-1] <= at:
                    ends.pop()
                at += 8
                if kind == MATRIX:
                    ends.append(at + size)
                    self._items += 1
                    require_depth(self._path, len(ends), self._items)
                elif not kind:  # no element has that, so the rest is damaged
                    return
                elif not kind >> 16:  # else it is a small one, within its tag
                    at += size + -size % 8

    def _count(self, size: int) -> None:
        self._bytes += size
        if self._bytes > MOST_BYTES:
            raise InputError(
                f"{self._path} holds more than {MOST_BYTES // 10**6} MB, and this kind of MATLAB "
                "file must be read whole. Save it again with the option -v7.3."
            )
