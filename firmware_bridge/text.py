"""Text files as people have them: gzipped or not, in UTF-8, UTF-16 or cp1252, with any line end."""

import codecs
import gzip
import io
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import closing
from itertools import chain
from pathlib import Path

from firmware_bridge.errors import InputError

CHUNK_BYTES = 1 << 19
LONGEST_LINE = 1 << 20
SNIFFED_CHARACTERS = 4096
_MOST_QUOTED = 60
_GZIP_MAGIC = b"\x1f\x8b"
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
_CONTROL_SHARE_OF_BINARY = 0.02
"""Random bytes have a tenth."""
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("ridewatch-cp1252", _as_cp1252)


def _decoder(head: bytes) -> io.IncrementalNewlineDecoder:
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if head.startswith(mark)), "utf-8-sig")
    if head[:4].count(0) == 2 and encoding == "utf-8-sig":
        encoding = "utf-16-le" if head[0] else "utf-16-be"
    return io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)("ridewatch-cp1252"), True)


def is_binary(text: str) -> bool:
    start = text[:SNIFFED_CHARACTERS]
    return len(_CONTROL.findall(start)) > _CONTROL_SHARE_OF_BINARY * len(start)


def quoted(text: str) -> str:
    """The start of a line from a user's file, fit for a message."""
    start = text.strip().partition("\n")[0][:_MOST_QUOTED].replace("\t", " ")
    return repr("".join(letter if letter.isprintable() else "?" for letter in start))


def path_named(name: str) -> Path:
    """For a name in a user's file. Where the locale lacks its letters, names on disk are UTF-8."""
    try:
        os.fsencode(name)
    except UnicodeEncodeError:
        name = os.fsdecode(name.encode())
    return Path(name.replace("\0", "?"))


class TextFile:
    """A file, read once in bounded memory: as text, or as raw bytes if it turns out not to be text."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            self._file = path.open("rb")
        except OSError as error:
            raise InputError(f"{path} cannot be read: {str(error.strerror).lower()}.") from None
        self._size = os.fstat(self._file.fileno()).st_size
        self.is_gzipped = False
        """Known once the head has been read."""
        self._pieces, self._chunks = self._bytes(), self._read()
        self._raw_head: bytes | None = None
        self.bytes_read = 0
        """After any unpacking."""
        self._head: str | None = None

    def raw_head(self) -> bytes:
        """The first bytes, which `raw_chunks` or `chunks` will still give."""
        if self._raw_head is None:
            self._raw_head = next(self._pieces, b"")
        return self._raw_head

    def raw_chunks(self) -> Iterator[bytes]:
        with self._file:
            for data in chain([self.raw_head()], self._pieces):
                self.bytes_read += len(data)
                yield data

    def head(self) -> str:
        """The first chunk, which `chunks` will still give."""
        if self._head is None:
            self._head = next(self._chunks, "")
        return self._head

    def chunks(self) -> Iterator[str]:
        """Runs of whole lines, each ending in a line feed unless the file ends without one."""
        if self.head():
            yield self.head()
        yield from self._chunks

    def progress(self) -> float | None:
        if self._file.closed:
            return 1.0
        return self._file.tell() / self._size if self._size else None

    def close(self) -> None:
        self._file.close()

    def _read(self) -> Iterator[str]:
        decoder, rest = None, ""
        for data in self.raw_chunks():
            decoder = decoder or _decoder(data)
            lines, line_end, rest = (rest + decoder.decode(data)).rpartition("\n")
            if line_end:
                yield lines + line_end
            if len(rest) > LONGEST_LINE:
                raise InputError(f"{self.path} has a line of over {LONGEST_LINE:,} characters.")
        if decoder and (rest := rest + decoder.decode(b"", final=True)):
            yield rest

    def _bytes(self) -> Iterator[bytes]:
        data, fault = bytearray(), None
        try:
            self.is_gzipped = self._file.peek().startswith(_GZIP_MAGIC)
            stream = gzip.open(self._file) if self.is_gzipped else self._file  # noqa: SIM115
            # Unlike read, read1 hands over what it has unpacked before it meets the damage.
            while piece := stream.read1(CHUNK_BYTES):
                data += piece
                if len(data) >= CHUNK_BYTES:
                    yield bytes(data)
                    data.clear()
        except EOFError:
            fault = "is cut short: its gzip stream ends early"
        except (OSError, zlib.error) as error:
            fault = f"is damaged: {error}"
        if data:
            yield bytes(data)
        if fault:
            raise InputError(f"{self.path} {fault}.")


def read_text(path: Path, most_characters: int = 1 << 26) -> str:
    """The whole of a small file. Raises InputError if it cannot be read."""
    whole = ""
    with closing(TextFile(path)) as file:
        for text in file.chunks():
            if len(whole := whole + text) > most_characters:
                raise InputError(f"{path} has over {most_characters:,} characters, which is the limit.")
    return whole
