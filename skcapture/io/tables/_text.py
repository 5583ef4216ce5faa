"""Read a file's bytes, and find their encoding."""

import codecs
import gzip
import io
import os
import re
import zlib
from typing import IO, Any

from skcapture.io._limits import MAX_BYTES, check_limit
from skcapture.utils._messages import Argument, ArgumentName, Message

Path = str | os.PathLike[str]

_GZIP_SIGNATURE = b"\x1f\x8b"
# UTF-32 comes first, since its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# This many bytes or characters show whether a file is UTF-16, and whether it is text at all.
_SAMPLE_LENGTH = 4096
# A text file has at most this many control characters in the sample.
_MAX_CONTROL_CHARACTERS = 2
# A file is UTF-8 if it has this many valid characters beyond ASCII for each invalid one.
_MIN_VALID_PER_INVALID = 3


def is_file(source: object) -> bool:
    """Whether the source is a path or an open file."""
    return isinstance(source, str | os.PathLike) or hasattr(source, "read")


def read_bytes(source: Path | IO[Any]) -> bytes:
    """The content, unpacked if it is gzipped. Text that is already decoded is marked as UTF-8."""
    if isinstance(source, str | os.PathLike):
        with open(os.path.expanduser(source), "rb") as file:
            check_limit(os.fstat(file.fileno()).st_size, MAX_BYTES, "bytes in the file")
            return read_bytes(file)
    # A pipe has no size to check in advance.
    try:
        content = source.read(MAX_BYTES + 1)
    except UnicodeDecodeError as error:
        raise ValueError(
            f"The file was opened as {error.encoding}, but holds the bytes "
            f"{error.object[error.start : error.end]!r}, which are not valid in that encoding. "
            "Pass its path instead, so that the encoding is detected; or open it with the right "
            "encoding."
        ) from None
    check_limit(len(content), MAX_BYTES, "bytes in the file")
    if isinstance(content, str):
        return content.encode("utf-8-sig")
    return _unpack(content) if content.startswith(_GZIP_SIGNATURE) else content


def _unpack(packed: bytes) -> bytes:
    try:
        content = gzip.GzipFile(fileobj=io.BytesIO(packed)).read(MAX_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(
            f"The gzipped file is damaged ({error}). Compress the original again."
        ) from None
    check_limit(len(content), MAX_BYTES, "bytes in the unpacked file")
    return content


def loosely_decoded(content: bytes) -> str:
    """Decode without complaint, for a format in which only comments can hold more than ASCII."""
    encoding = unicode_encoding(content)
    if encoding is None:
        encoding = guess_code_page(content)
    return decode(content, encoding, errors="replace")


def unicode_encoding(content: bytes) -> str | None:
    """The form of Unicode that the bytes are in, or None if they are in a code page."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding

    # In UTF-16, every other byte of ASCII text is zero.
    sample = content[:_SAMPLE_LENGTH]
    n_even_zeros = sample[::2].count(0)
    n_odd_zeros = sample[1::2].count(0)
    if abs(n_even_zeros - n_odd_zeros) > len(sample) / 4:
        return "utf-16-be" if n_even_zeros > n_odd_zeros else "utf-16-le"

    # A code page forms few valid sequences by chance; UTF-8 with one bad byte has many.
    text = content.decode("utf-8", "replace")
    replacement = "\N{REPLACEMENT CHARACTER}"
    n_invalid = text.count(replacement) - content.count(replacement.encode())
    n_beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    n_valid = n_beyond_ascii - n_invalid
    return "utf-8" if n_valid >= _MIN_VALID_PER_INVALID * n_invalid else None


def guess_code_page(content: bytes) -> str:
    """The likeliest encoding of bytes that are not Unicode."""
    from charset_normalizer import from_bytes

    # Lone accented letters give a detector too little to go on, and are mostly Western. It is asked
    # only where three such bytes stand together, or one is not in the Western code page.
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", content):
        return "cp1252"
    best = from_bytes(content).best()
    return "latin-1" if best is None else best.encoding


def decode(content: bytes, encoding: str, errors: str = "strict") -> str:
    """Decode, with one kind of line end and without the marks that open and close a file."""
    try:
        text = content.decode(encoding, errors)
    except LookupError:
        raise ValueError(
            Message(
                ArgumentName("encoding"), f" must be a name such as 'cp1252'; got {encoding!r}."
            )
        ) from None
    except UnicodeDecodeError as error:
        text_before = content[: error.start].decode(encoding, "replace")
        line = _with_plain_line_ends(text_before).count("\n") + 1
        raise ValueError(
            Message(
                f"Line {line} has the bytes {content[error.start : error.end]!r}, which are not "
                f"{encoding}. Retype that character, or give the file's encoding as ",
                Argument("encoding"),
                ".",
            )
        ) from None
    control_characters = re.findall(r"[\x01-\x08\x0e-\x19]", text[:_SAMPLE_LENGTH])
    if len(control_characters) > _MAX_CONTROL_CHARACTERS:
        raise ValueError("The file is not text. Save it as CSV, or as an .xlsx workbook.")
    # A file may open with a byte order mark, and close with the Ctrl-Z of DOS.
    return _with_plain_line_ends(text).lstrip("\ufeff").rstrip("\x1a")


def _with_plain_line_ends(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")
