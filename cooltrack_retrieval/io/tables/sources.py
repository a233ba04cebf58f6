"""The bytes and text of a file, a compressed file, a pipe or standard input."""

import io
import json
import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ...errors import CoolTrackWarning, InputError, warn_of_input
from ...files import MAX_TEXT_BYTES, MEGABYTE, PathLike, existing_file
from ...units import Array

HDF5_MARK, FITS_MARK, PARQUET_MARK, NUMPY_MARK, ZIP_MARK = b"\x89HDF", b"SIMPLE  =", b"PAR1", b"\x93NUMPY", b"PK\3\4"
_ENCODINGS = ("ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
# A stream can be read only once, but a user may name it twice: as a spectrum, and as that spectrum's covariance.
_stream_contents: dict[str, bytes] = {}


@dataclass(frozen=True)
class Source:
    """An input that can be opened any number of times.

    Attributes
    ----------
    name : str
        What messages call the input.
    content : Path or bytes
        The path of a regular file, or the bytes that a stream or a compressed file held.
    """

    name: str
    content: Path | bytes

    def __str__(self) -> str:
        return self.name

    def open(self) -> BinaryIO:
        """Return a new binary stream of the content."""
        return io.BytesIO(self.content) if isinstance(self.content, bytes) else self.content.open("rb")

    def starts_with(self, mark: bytes) -> bool:
        """Return whether the content begins with a format's signature, such as `FITS_MARK`."""
        return self._first_bytes.startswith(mark)

    @cached_property
    def _first_bytes(self) -> bytes:
        with self.open() as stream:
            return stream.read(64)

    def array(self) -> Array:
        """Return the array that a ``.npy`` file holds. Pickled objects are refused."""
        with reading_as("a NumPy array", self), self.open() as stream:
            return np.load(stream, allow_pickle=False)

    def array_shape(self) -> tuple[int, ...]:
        """Return the shape of the array in a ``.npy`` file, without loading the array."""
        with reading_as("a NumPy array", self), self.open() as stream:
            if np.lib.format.read_magic(stream) == (1, 0):
                return np.lib.format.read_array_header_1_0(stream)[0]
            return np.lib.format.read_array_header_2_0(stream)[0]

    def text(self) -> str:
        """Return the content as text, with ``\\n`` as its line end."""
        import chardet

        content = self.content
        raw = content if isinstance(content, bytes) else existing_file(content, MAX_TEXT_BYTES).read_bytes()
        # chardet takes some tables for binary: UTF-16 of mostly digits with no byte-order mark, or a title "BM Ori".
        detected = chardet.detect(raw.rstrip(b"\x1a"), include_encodings=_ENCODINGS, max_bytes=MAX_TEXT_BYTES)
        encoding = detected["encoding"] or json.detect_encoding(raw)
        not_text = InputError(f"{self} is not a text file. Save a spreadsheet as .xlsx, or as CSV in UTF-8.")
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            raise not_text from None
        if "\0" in text:
            raise not_text
        if encoding == "Windows-1252" and re.search(r"[À-ÄÆ-ÖØ-äæ-öø-ÿ]", text):
            # Numbers and symbols are the same in every Windows code page, but letters are not.
            warn_of_input(f"{self} is not UTF-8. Its letters were read as Windows-1252: check any names.")
        text = re.sub(r"\r\r\n|\r\n?", "\n", text).lstrip("\ufeff").rstrip("\x1a")  # DOS's end-of-file mark
        if not text or text.isspace():
            raise InputError(f"{self}: the file is empty.")
        return text


def opened(path: PathLike | Source) -> Source:
    """Open a user's input, and decompress it if it is in gzip, bzip2 or xz.

    Parameters
    ----------
    path : path or Source
        A file or a named pipe; ``-`` is standard input. A `Source` is returned as it is.

    Returns
    -------
    Source
        The decompressed input.
    """
    if isinstance(path, Source):
        return path
    name = os.fspath(path)
    if name in ("-", "/dev/stdin"):
        source = _from_stream("standard input", sys.stdin.buffer)
    elif Path(name).is_fifo():
        # A pipe that was read before may have no writer left, and opening it would wait for ever.
        descriptor = os.open(name, os.O_RDONLY | (os.O_NONBLOCK if name in _stream_contents else 0))
        os.set_blocking(descriptor, True)
        with open(descriptor, "rb") as stream:
            source = _from_stream(name, stream)
    else:
        file = existing_file(name)
        source = Source(str(file), file)
    return _decompressed(source)


def _decompressed(source: Source) -> Source:
    from xopen import xopen

    with source.open() as packed:
        if isinstance(packed, io.BufferedReader) and isinstance(packed.raw, io.FileIO):
            packed.raw.name = ""  # xopen would trust the suffix, but browsers unpack a .gz file and keep its name
        try:
            with xopen(packed, "rb", threads=0) as unpacked:
                content = None if unpacked is packed else unpacked.read(MAX_TEXT_BYTES + 1)
        except Exception as error:  # each decompressor has errors of its own
            raise InputError(f"{source}: a damaged gzip, bzip2 or xz file ({error}).") from None
    return source if content is None else Source(source.name, _within_limit(content, source.name))


def _from_stream(name: str, stream: BinaryIO) -> Source:
    if content := stream.read(MAX_TEXT_BYTES + 1):
        _stream_contents[name] = _within_limit(content, name)
    if name not in _stream_contents:
        raise InputError(f"{name} is empty.")
    return Source(name, _stream_contents[name])


def _within_limit(content: bytes, name: str) -> bytes:
    if len(content) > MAX_TEXT_BYTES:
        raise InputError(f"{name} holds more than the limit of {MAX_TEXT_BYTES // MEGABYTE} MB.")
    return content


def read_text(path: PathLike | Source) -> str:
    """Return the text of a file, a compressed file, a pipe or standard input."""
    return opened(path).text()


@contextmanager
def reading_as(form: str, source: object) -> Iterator[None]:
    """Turn any error that another library raises on a damaged file into an `InputError`, and mute its warnings.

    Parameters
    ----------
    form : str
        The format that is being read, such as "FITS".
    source : object
        What the message calls the file.
    """
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about non-standard units and headers
            warnings.simplefilter("default", CoolTrackWarning)
            yield
    except (InputError, CoolTrackWarning, ModuleNotFoundError):
        raise
    except Exception as error:
        reason = str(error).strip().partition("\n")[0] or type(error).__name__
        raise InputError(f"{source} cannot be read as {form}: {reason}") from None
