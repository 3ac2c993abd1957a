"""The text of a user's file, in whatever encoding an editor or a spreadsheet saved it."""

import codecs
import re
from pathlib import Path

from app.expressions.vocabulary import INVISIBLE
from app.runtime.errors import InputError

MAX_FILE_BYTES = 32 * 2**20
LINE_END = re.compile("\r\n|[\r\n\x85\u2028\u2029]")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Read as Windows-1252, other code pages give odd signs, or long runs of accented letters.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f\xa0À-ÿŒœŠšŽžµ°·–—‘’“”„«»]|[À-ÿ]{3,}")
UNREADABLE = "\ufffd"


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data.count(0) > len(data) // 4:
        encoding = "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8-sig")
    except UnicodeDecodeError:
        if encoding is not None:
            raise
    # Line by line: a UTF-8 file may have had a line added by an older editor.
    lines = data.removeprefix(codecs.BOM_UTF8).splitlines()
    return "\n".join(map(_decode_line, lines))


def _decode_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return _NOT_WESTERN.sub(UNREADABLE, line.decode("cp1252", errors="replace"))


def text_in(path: Path, what: str) -> str:
    """The text of a file; ``what`` says in a message what kind of file it is."""
    try:
        with open(path, "rb") as stream:
            data = stream.read(MAX_FILE_BYTES + 1)
        if len(data) > MAX_FILE_BYTES:
            raise InputError(f"{path} is past the limit of {MAX_FILE_BYTES >> 20} MB")
        return _decode(data).rstrip("\x1a").translate(dict.fromkeys(map(ord, INVISIBLE)))
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is cut short or is not text; save it as UTF-8") from error
    except OSError as error:
        raise InputError(f"cannot read the {what} {path}: {error.strerror}") from error
