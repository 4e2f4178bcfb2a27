"""From a file to its bytes, and from bytes to text. A code page is never guessed."""

from __future__ import annotations

import codecs
import re
import stat
from pathlib import Path

from carepath.errors import InputError, suggestion
from carepath.limits import Limit
from carepath.study.tables.options import setting

# The UTF-32 marks come first, because one of them starts with a UTF-16 mark.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = {
    "cp1252": "Western",
    "cp1250": "Central European",
    "cp1251": "Cyrillic",
    "gbk": "Chinese",
    "cp932": "Japanese",
    "cp949": "Korean",
}
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_BETWEEN_WORDS = re.compile(rb'[,;\t\r\n"]')


def read_bytes(path: Path, name: str, limit: Limit) -> bytes:
    """The contents of an ordinary file, refused unread if it is past `limit`."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            kind = "a folder" if stat.S_ISDIR(status.st_mode) else "a device or a pipe"
            raise InputError(f"{name} is {kind}. Give the name of a saved file.")
        limit.check(status.st_size, name)
        return path.read_bytes()
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError(f"{name}: there is no such file. {_nearest_file(path)}") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"{name} cannot be opened ({reason}). Check its name, and close it in other programs."
        ) from None


def _nearest_file(path: Path) -> str:
    try:
        hint = suggestion(path.name, sorted(other.name for other in path.parent.iterdir()))
    except OSError:
        hint = ""
    return hint if hint.startswith("Did") else f"Check the name, and that it is in {path.parent}."


def decode_text(
    data: bytes, name: str, *, encoding: str | None = None, has_setting: bool = True
) -> str:
    """The text of a file, without its byte-order mark and with every line ending in "\\n".

    A mark outranks `encoding`. `has_setting` is false for a kind of file, such as a study, whose
    encoding the user has no way to state.
    """
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    codec = marked or encoding or _unmarked_utf16(data) or "utf-8"
    if codec == "utf-8" and _is_binary(data):
        raise InputError(f"{name} is not a text file. Save it as UTF-8 text.")
    try:
        text = data.decode(codec)
        if codec != "utf-8":
            text.encode()  # Some codecs let half of a surrogate pair through.
    except UnicodeDecodeError as error:
        offer_code_pages = has_setting and not marked
        raise InputError(_undecodable(data, name, codec, error.start, offer_code_pages)) from None
    except (LookupError, ValueError):
        raise InputError(
            f"{name} cannot be read with the encoding '{codec}'. "
            f"Set {setting('encoding')} to a name such as utf-8, utf-16 or cp1252."
        ) from None
    # Ctrl-Z ends the files of some old Windows programs.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits and separators have a zero byte in UTF-16, always on the same side."""
    even, odd = data[0:4096:2], data[1:4096:2]
    for zeros, others, codec in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 4 and others.count(0) < zeros.count(0) / 8:
            return codec
    return None


def _is_binary(data: bytes) -> bool:
    start = data[:4096]
    return start.startswith(b"%PDF") or len(_CONTROL.findall(start)) > max(4, len(start) / 20)


def _undecodable(data: bytes, name: str, codec: str, position: int, offer_code_pages: bool) -> str:
    before = data[:position].decode(codec, "replace")
    line = before.count("\n") + before.count("\r") - before.count("\r\n") + 1
    problem = f"{name}, line {line}: the text is not in the {codec.upper()} encoding"
    if not offer_code_pages:
        return f"{problem}. Retype any damaged letter there, and save the file as UTF-8."
    word = (
        _BETWEEN_WORDS.split(data[max(0, position - 12) : position])[-1]
        + _BETWEEN_WORDS.split(data[position : position + 12])[0]
    )
    if codec == "utf-8" and not before.isascii():
        return (
            f"{problem}, though the text before it is: {word.decode(codec, 'replace')!r}. "
            f"Retype that, or set {setting('encoding')} if the whole file is in a code page."
        )
    readings = ", ".join(
        f"{word.decode(page, 'ignore')!r} in {page} ({script})"
        for page, script in _CODE_PAGES.items()
        if page == "cp1252" or _decodes(data, page)
    )
    return (
        f"{problem}, and a file does not say which code page it uses. It reads {readings}. "
        f"Name the right one, as in {setting('encoding', 'cp1252')}, or save it as 'CSV UTF-8'."
    )


def _decodes(data: bytes, codec: str) -> bool:
    try:
        codecs.getincrementaldecoder(codec)().decode(data[: 2**20])
    except UnicodeDecodeError:
        return False
    return True
