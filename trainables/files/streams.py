"""Unpacking xz and bzip2 files, which may hold several streams.

Python's own readers stop without a word at padding between two streams, or at a later stream that is damaged.
"""

import bz2
import io
import lzma
from collections.abc import Callable
from typing import IO, Any

Decompressor = bz2.BZ2Decompressor | lzma.LZMADecompressor

_PACKED_BYTES = 2**16


def every_stream(file: IO[bytes], new_decompressor: Callable[[], Decompressor]) -> IO[bytes]:
    return io.BufferedReader(_Streams(file, new_decompressor))


class _Streams(io.RawIOBase):
    def __init__(self, file: IO[bytes], new_decompressor: Callable[[], Decompressor]) -> None:
        self._file = file
        self._new_decompressor = new_decompressor
        self._stream = new_decompressor()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        unpacked = b""
        while not unpacked:
            packed = b""
            if self._stream.eof:
                if not (packed := self._after_padding()):
                    return 0
                self._stream = self._new_decompressor()
            elif self._stream.needs_input and not (packed := self._file.read(_PACKED_BYTES)):
                raise EOFError("it ends in the middle of a stream")
            unpacked = self._stream.decompress(packed, len(buffer))
        buffer[: len(unpacked)] = unpacked
        return len(unpacked)

    def _after_padding(self) -> bytes:
        packed = self._stream.unused_data.lstrip(b"\0")
        while not packed and (more := self._file.read(_PACKED_BYTES)):
            packed = more.lstrip(b"\0")
        return packed
