"""Reading users' text files, in whatever encoding and line ending their editor chose."""

from __future__ import annotations

import codecs
import gzip
import io
import os
import re
import zlib

# A spreadsheet's error value is no comment: taking it for one would drop a row unseen.
_COMMENT = re.compile(r'^\s*"#|#(?!(?:VALUE|DIV/0|REF|NUM|NULL)!|N/A|NAME\?)|(?:^|\s)!')
# What word processors put in place of a minus, a space and "deg".
_TYPOGRAPHY = {0x2212: "-", 0xA0: " ", 0xB0: "deg"}
_TYPOGRAPHY |= {code + 0xFEE0: chr(code) for code in range(33, 127)}  # full-width ASCII


def read_text(path: str, most_bytes: int) -> str:
    """The text of a file of at most `most_bytes`, with a newline for every line ending.

    It may be gzipped. Raises OSError, or ValueError with the cause.
    """
    with open(os.path.expanduser(path), "rb") as file:
        raw = file.read(most_bytes + 1)
    if raw.startswith(b"\x1f\x8b") and len(raw) <= most_bytes:
        try:
            raw = gzip.GzipFile(fileobj=io.BytesIO(raw)).read(most_bytes + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise ValueError(f"its gzip stream is truncated or damaged ({error})") from None
    if len(raw) > most_bytes:
        raise ValueError(f"it is larger than the limit of {most_bytes >> 20} MiB")
    text = _decode(raw).rstrip("\x1a")  # the end-of-file mark of old editors
    if "\0" in text:
        raise ValueError("it is not a text file")
    return re.sub(r"\r\n?", "\n", text.replace("\ufeff", ""))


def plain(text: str) -> str:
    """Text with the typographic minus, fixed space and degree sign as a keyboard types them.

    It is meant for numbers and units. Names keep their own characters.
    """
    return text.translate(_TYPOGRAPHY)


def numbered_lines(text: str) -> list[tuple[int, str]]:
    """The lines that hold values, in `plain` form and without # and ! comments.

    Each comes after its number in the file, counted from one.
    """
    bare = (_COMMENT.split(line)[0].strip() for line in plain(text).split("\n"))
    return [(number, line) for number, line in enumerate(bare, 1) if line.strip(",;\t ")]


def _decode(raw: bytes) -> str:
    """Decode UTF-32 or UTF-16 (known by a mark or by zero bytes), UTF-8, or else Windows-1252."""
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return raw.decode("utf-32")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16")
    if raw.count(0) > len(raw) // 3:
        return raw.decode("utf-16-le" if raw[0] else "utf-16-be")
    try:
        return raw.decode()
    except UnicodeError:
        return raw.decode("cp1252", errors="replace")
