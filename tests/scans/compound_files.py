"""Writing an OLE compound file, by [MS-CFB] version 3, for streams in storages one level deep."""

import struct
from pathlib import Path

SECTOR = 512
LEAST = 4096
"""Shorter streams would belong in the mini stream, so they are padded to this."""

FREE, END, OF_TABLE = 0xFFFFFFFF, 0xFFFFFFFE, 0xFFFFFFFD
STORAGE, STREAM, ROOT = 1, 2, 5


def entry(name, kind, *, sibling=FREE, child=FREE, start=END, size=0):
    text = name.encode("utf-16-le") + b"\0\0"
    return struct.pack(
        "<64sHBBIII36xIQ", text, len(text), kind, 1, FREE, sibling, child, start, size
    )


def write_compound_file(path, storages):
    """Write ``{storage: {stream: bytes}}``."""
    table = []
    sectors = bytearray()

    def chain(content):
        start = len(table)
        count = -(-len(content) // SECTOR)
        table.extend([*range(start + 1, start + count), END])
        sectors.extend(content.ljust(count * SECTOR, b"\0"))
        return start

    entries = [entry("Root Entry", ROOT, child=1)]
    for storage, streams in storages.items():
        after = len(entries) + 1 + len(streams)
        sibling = FREE if storage == list(storages)[-1] else after
        entries.append(entry(storage, STORAGE, sibling=sibling, child=len(entries) + 1))
        for name, content in streams.items():
            padded = content.ljust(LEAST, b"\0")
            sibling = len(entries) + 1 if len(entries) + 1 < after else FREE
            start = chain(padded)
            entries.append(entry(name, STREAM, sibling=sibling, start=start, size=len(padded)))
    directory = chain(b"".join(entries))
    count = len(table) // (SECTOR // 4 - 1) + 1
    places = range(len(table), len(table) + count)
    table += [OF_TABLE] * count
    header = bytes.fromhex("d0cf11e0a1b11ae1") + struct.pack(
        "<16x5H6x9I", 0x3E, 3, 0xFFFE, 9, 6, 0, count, directory, 0, LEAST, END, 0, END, 0
    )
    header += struct.pack(f"<{count}I", *places)
    tail = struct.pack(f"<{len(table)}I", *table).ljust(count * SECTOR, b"\xff")
    Path(path).write_bytes(header.ljust(SECTOR, b"\xff") + sectors + tail)
