"""From a path to text: the limits on size, gzip, encodings and line ends."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, cast

from qlt.errors import QltError

MB = 10**6
MAX_TEXT_BYTES = 8000 * MB
MAX_DOCUMENT_BYTES = 500 * MB
"""This limits JSON and workbooks, which cannot be read piece by piece."""
MAX_EXPANSION = 200
"""Real counts shrink 5 to 30 times when they are compressed."""
ALWAYS_UNPACKED_BYTES = 50 * MB
MAX_LINE_LENGTH = MB
BLOCK_LENGTH = MB // 4

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an xls workbook, or one with a password",
    b"CDF\x05": "a NetCDF file of the kind CDF-5",
    b"\x93NUMPY": "a NumPy file",
    b"PAR1": "a Parquet file",
    b"%PDF": "a PDF file",
    b"BZh91AY": "a bzip2 file",
    b"\xfd7zXZ": "an xz file",
    b"\x28\xb5\x2f\xfd": "a zstd file",
    b"\x80\x04\x95": "a pickle",
    b"\x80\x05\x95": "a pickle",
}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def require_bytes(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise QltError(f"{what} is too large: the limit is {limit // MB:,} MB")


def require_expansion(packed: int, unpacked: int) -> None:
    if unpacked > max(ALWAYS_UNPACKED_BYTES, MAX_EXPANSION * packed):
        raise QltError(
            f"the decompressed size is past the limit of {MAX_EXPANSION} times the file's own, which real counts never"
            " reach"
        )


@contextmanager
def open_bytes(path: Path) -> Iterator[tuple[IO[bytes], int]]:
    """Return the content of a file, decompressed if it is gzip, and its size, which is within the limits."""
    try:
        if path.is_dir():
            raise QltError("this is a folder; name the files in it")
        if path.exists() and not path.is_file():
            raise QltError("this is not a regular file")
        size = path.stat().st_size
        require_bytes(size, MAX_TEXT_BYTES, "the file")
        with path.open("rb") as file:
            if peek(file, 2) != b"\x1f\x8b":
                yield file, size
                return
            with gzip.open(file) as unpacked:
                stream = cast(IO[bytes], unpacked)
                yield stream, _unpacked_size(stream, size)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise QltError(f"the gzip file is damaged or cut off ({error})") from None
    except FileNotFoundError:
        raise QltError("the file does not exist") from None
    except OSError as error:
        raise QltError(f"the file cannot be read ({error.strerror or error})") from None


def _unpacked_size(stream: IO[bytes], packed: int) -> int:
    """Measure the unpacked size, because the one that gzip records is modulo 4 GiB and may be false."""
    size = 0
    while chunk := stream.read(MB):
        size += len(chunk)
        require_expansion(packed, size)
        require_bytes(size, MAX_TEXT_BYTES, "the decompressed file")
    stream.seek(0)
    return size


def peek(stream: IO[bytes], size: int) -> bytes:
    start = stream.read(size)
    stream.seek(0)
    return start


def text_chunks(stream: IO[bytes]) -> Iterator[str]:
    """Yield decoded pieces, with "\\n" for every kind of line end. Bytes that are not UTF-8 count as Windows-1252."""
    start = peek(stream, 256)
    for signature, name in _OTHER_FORMATS.items():
        if start.startswith(signature):
            raise QltError(
                f"this is {name}; qlt reads CSV and other delimited text, JSON, xlsx, HDF5, NetCDF-3 and 4, and gzip"
            )
    encoding = _encoding(start)
    errors = "surrogateescape" if encoding == "utf-8-sig" else "replace"
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), translate=True)
    while data := stream.read(BLOCK_LENGTH):
        yield _mended(decoder.decode(data))
    yield _mended(decoder.decode(b"", final=True))


def read_text(path: Path) -> str:
    """Return the whole of a small file that a user saved, in whichever encoding."""
    with path.open("rb") as file:
        try:
            return "".join(text_chunks(file))
        except QltError:
            raise QltError("it is not a text file") from None


def _mended(text: str) -> str:
    return text if text.isascii() else _STRAY_BYTE.sub(lambda stray: stray[0].translate(_STRAY_BYTES), text)


def _encoding(start: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8-sig"


def line_blocks(chunks: Iterator[str]) -> Iterator[tuple[int, str]]:
    """Yield runs of whole lines, each with the number of its first. Only the last may lack its line end."""
    line, rest = 1, ""
    for chunk in chunks:
        text = rest + chunk
        if "\0" in text:
            line += text.count("\n", 0, text.index("\0"))
            raise QltError(f"line {line}: there is a zero byte, so the file is damaged or is not text")
        end = text.rfind("\n") + 1
        if text.count('"', 0, end) % 2 and len(text) <= MAX_LINE_LENGTH:  # A quoted cell may go on in the next chunk.
            end = 0
        block, rest = text[:end], text[end:]
        if block:
            yield line, block
            line += block.count("\n")
        if len(rest) > MAX_LINE_LENGTH:
            raise QltError(f"line {line} is too long: the limit is {MAX_LINE_LENGTH:,} characters")
    if rest:
        yield line, rest
