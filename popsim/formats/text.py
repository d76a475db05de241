"""From a path to bytes, from bytes to text, and from typeset text to what a keyboard types."""

import codecs
import difflib
import itertools
import re
import stat
from collections.abc import Iterator, Sequence
from pathlib import Path

from popsim.errors import InputError
from popsim.formats.limits import MEGABYTE
from popsim.formats.signatures import SIGNATURE_BYTES, format_by_signature

SPACES = "\u00a0\u1680\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B)))
INVISIBLE = "\u00ad\u200b\u200c\u200d\u200e\u200f\u202a\u202b\u202c\u2060\ufeff"
DASHES = "\u2010\u2011\u2012\u2013\u2014\u2015\u2212\ufe63\uff0d"

_KEYBOARD = str.maketrans(
    dict.fromkeys(SPACES, " ")
    | dict.fromkeys(INVISIBLE, "")
    | dict.fromkeys(DASHES, "-")
    | dict.fromkeys("“”„‟", '"')
    | dict.fromkeys("‘’‚‛", "'")
    | dict.fromkeys("×·⋅∙∗", "*")
    | dict.fromkeys("÷⁄∕", "/")
    | {"≤": "<=", "≥": ">=", "≠": "!=", "ﬀ": "ff", "ﬁ": "fi", "ﬂ": "fl"}
    | {chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width ASCII
)
_SUPERSCRIPT = re.compile("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_LOWERED = str.maketrans("⁺⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "+-0123456789")

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "UTF-32"),
    (codecs.BOM_UTF32_BE, "UTF-32"),
    (codecs.BOM_UTF16_LE, "UTF-16"),
    (codecs.BOM_UTF16_BE, "UTF-16"),
    (codecs.BOM_UTF8, "UTF-8"),
)
# Accented and Greek letters, dashes and quotes in UTF-8, which make no sense as Windows-1252.
_UTF8_SIGN = re.compile(rb"[\xc2\xce\xcf][\xa0-\xbf]|\xc3[\xa0-\xbc]|\xe2[\x80\x88][\x80-\xbf]")
_CONTROLS = [chr(code) for code in (*range(0x09), *range(0x0E, 0x20))]
_SAVE_AGAIN = "Save it as plain text (a table as CSV), in UTF-8."


class BinaryDataError(InputError):
    """A file is neither text nor of a format that popsim can name."""


def tidy(text: str) -> str:
    """Text pasted from a PDF or a word processor, as typed: `2 × 10⁻³` gives `2 * 10^-3`."""
    if text.isascii():
        return text
    text = _SUPERSCRIPT.sub(lambda power: "^" + power[0].translate(_LOWERED), text)
    return text.translate(_KEYBOARD)


def excerpt(text: str) -> str:
    """The start of a user's text, short and plain enough to quote in a message."""
    shown = "".join(letter if letter.isprintable() else " " for letter in text[:60])
    return shown if len(text) <= 60 else shown + "..."


def first_few(items: Sequence[object], most: int = 30) -> str:
    """A list for a message, as in "3, 5, 8 and 12 more"."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more


def too_large(name: str, limit: int) -> InputError:
    """The refusal of a file of more than `limit` bytes."""
    size = f"{limit / MEGABYTE:g} MB" if limit >= MEGABYTE else f"{limit} bytes"
    return InputError(f"is larger than the limit of {size}. Is it the right file?", where=name)


def read_bytes(path: Path, limit: int) -> bytes:
    """The contents of a file or a pipe of at most `limit` bytes."""
    if size_of(path) > limit:
        raise too_large(str(path), limit)
    data = read_start(path, limit + 1)
    if len(data) > limit:
        raise too_large(str(path), limit)
    return data


def read_start(path: Path, count: int) -> bytes:
    """The first `count` bytes of a file, or all of a shorter one."""
    return b"".join(read_pieces(path, count))


def read_pieces(path: Path, count: int) -> Iterator[bytes]:
    """The first `count` bytes in pieces: read(count) reserves them all, however short the file."""
    size_of(path)
    try:
        with path.open("rb") as file:
            while piece := file.read(min(count, MEGABYTE)):
                yield piece
                count -= len(piece)
    except OSError as error:
        raise _unreadable(path, error) from None


def size_of(path: Path) -> int:
    """The size in bytes of a file (0 for a pipe). Anything else at `path` is refused."""
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"there is no such file. {_nearest(path)}", where=str(path)) from None
    except OSError as error:
        raise _unreadable(path, error) from None
    except ValueError:
        raise InputError("is not a possible file name.", where=ascii(str(path))) from None
    if stat.S_ISDIR(status.st_mode):
        raise InputError("is a folder. Name a file in it.", where=str(path))
    if not (stat.S_ISREG(status.st_mode) or stat.S_ISFIFO(status.st_mode)):
        raise InputError("is a device or a socket. Name an ordinary file.", where=str(path))
    return status.st_size


def _unreadable(path: Path, error: OSError) -> InputError:
    fix = "permissions" if isinstance(error, PermissionError) else "path"
    return InputError(f"cannot be read ({error.strerror}). Check its {fix}.", where=str(path))


def _nearest(path: Path) -> str:
    if re.search(r"[\x00-\x1f]", str(path)):
        return "In double quotes \\ starts an escape, so separate folders with /."
    if any("\\" in part for part in path.parts[path.is_absolute() :]):  # which Windows would split
        return "Separate folders with / instead of \\."
    try:
        beside = {
            other.name.casefold(): other for other in itertools.islice(path.parent.iterdir(), 2000)
        }
    except OSError:
        return f"The folder {path.parent} was not found either."
    wanted = path.name.casefold()
    # Notepad adds a .txt that Explorer then hides.
    close = [name for name in sorted(beside) if name.startswith(wanted + ".")]
    close = close or difflib.get_close_matches(wanted, beside, n=1, cutoff=0.75)
    return f"Did you mean {beside[close[0]]}?" if close else "Check the path."


def decode(data: bytes, name: str) -> str:
    """UTF-8, UTF-16 or Windows-1252 as text, with "\\n" line ends and no byte-order mark."""
    if other := format_by_signature(data[:SIGNATURE_BYTES], name):
        raise InputError(f"is {other.name}, not plain text. {_SAVE_AGAIN}", where=name)
    binary = BinaryDataError(f"holds binary data, not plain text. {_SAVE_AGAIN}", where=name)
    encodings = _encodings(data)
    for encoding in encodings:
        try:
            text = data.decode(encoding)
            break
        except UnicodeDecodeError:
            continue
    else:
        if b"\0" in data and not data.startswith(tuple(mark for mark, _ in _MARKS)):
            raise binary
        raise InputError(f"is not {' or '.join(encodings)} text. {_SAVE_AGAIN}", where=name)
    if encoding == "Windows-1252" and _UTF8_SIGN.search(data):
        raise InputError(f"mixes UTF-8 with another encoding. {_SAVE_AGAIN}", where=name)
    text = text.lstrip("\ufeff").rstrip("\x1a")  # DOS programs end a file with Ctrl-Z
    if any(control in text for control in _CONTROLS):
        raise binary
    if "\r" in text:
        # Two CRs are what Python's csv module writes on Windows without newline="".
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text


def _encodings(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    # Without a mark, UTF-16 shows in the zero byte that it gives each ASCII character.
    start = data[:4096]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 8:
        return ("UTF-16-LE" if odd > even else "UTF-16-BE",)
    return ("UTF-8", "Windows-1252")


def as_csv_text(text: str) -> str:
    """So that no spreadsheet takes it for a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
