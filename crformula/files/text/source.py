"""A path or an open file to bytes, and bytes to text."""

import codecs
import os
import re
from pathlib import Path
from typing import Any

from crformula.data import limits
from crformula.data.assumptions import Topic
from crformula.data.room import claim
from crformula.errors import DataError, suggest
from crformula.files.ledger import doubt

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {
    b"\x1f\x8b": "compressed (gzip or R data). Unpack it, or save it from R with write.csv",
    b"\xfd7zXZ": "compressed (xz or R data). Unpack it, or save it from R with write.csv",
    b"RDX": "R data. Save it from R with write.csv",
    b"PAR1": "Parquet. Load it with pandas and pass the DataFrame",
    b"ARROW1": "Arrow. Load it with pandas and pass the DataFrame",
    b"SQLite format": "a database. Load the table with pandas and pass the DataFrame",
    b"%PDF": "a PDF. Copy the table into a spreadsheet",
    b"{\\rtf": "rich text. Save it as plain text",
}
_STRAY = re.compile("[\udc80-\udcff]")
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}
_FENCE = re.compile(r"^```\w*[ \t]*$", re.MULTILINE)
_PAGE = re.compile(r"\s*<(?:!doctype|html|\?xml)", re.IGNORECASE)


def load(source: Any) -> tuple[bytes | str, str]:
    """The content of a path or an open file, and the name to call it by."""
    if isinstance(source, str | os.PathLike):
        return _load_path(os.fsdecode(source))
    if not callable(getattr(source, "read", None)):
        raise DataError(
            f"read takes a path, an open file or a DataFrame (pandas, polars or Arrow), not {type(source).__name__}. "
            "For a list of histories, pass pandas.DataFrame({'ch': histories})."
        )
    name = getattr(source, "name", None)
    name = Path(name).name if isinstance(name, str | os.PathLike) else "the file"
    try:
        return _read_all(source, name), name
    except DataError:
        raise
    except (OSError, ValueError) as error:
        raise DataError(f"Cannot read {name}: {error}. Pass its path, or open it with mode 'rb'.") from error


def _load_path(text: str) -> tuple[bytes | str, str]:
    if "\n" in text or "\0" in text:
        raise DataError("read was given text where a path belongs. Wrap the text in io.StringIO.")
    if "://" in text:
        raise DataError(f"read does not fetch {text}. Download the file and pass its path.")
    path = Path(os.path.expanduser(text))
    try:
        _require_size(path.stat().st_size, path.name)
        with path.open("rb") as file:
            return _read_all(file, path.name), path.name
    except OSError as error:
        advice = ""
        if isinstance(error, FileNotFoundError) and os.access(path.parent, os.R_OK):
            advice = suggest(path.name, sorted(os.listdir(path.parent))[:2000]).partition("The choices")[0]
        raise DataError(f"Cannot open {text}: {error.strerror}. {advice or 'Check the path.'}".strip()) from error


def _require_size(size: int, name: str) -> None:
    mend = "Merge equal rows, or drop unneeded columns."
    limits.require(size, limits.FILE_BYTES, f"bytes in {name}", mend)
    # The bytes, their text, and a copy of that while it is tidied.
    claim(3 * size, f"the text of {name}", mend)


def _read_all(file: Any, name: str) -> bytes | str:
    """In pieces, because a stream does not say how long it is."""
    pieces, size = [], 0
    while piece := file.read(1 << 24):
        pieces.append(piece)
        size += len(piece)
        _require_size(size, name)
    return "".join(pieces) if pieces and isinstance(pieces[0], str) else b"".join(pieces)


def decode(content: bytes | str, name: str, encoding: str | None) -> str:
    """Text with plain line ends, whatever it was saved in."""
    text = content if isinstance(content, str) else _decode_bytes(content, name, encoding)
    text = text.removeprefix("ï»¿").replace("\ufeff", "").rstrip("\0\x1a")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    for line_end in "\x85\u2028\u2029":
        if line_end in text and "\n" not in text.rstrip():
            text = text.replace(line_end, "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise DataError(
            f"{name} is not text or a workbook: line {line} holds a null byte. "
            "Save it as CSV, or pass encoding= if it is text."
        )
    if _PAGE.match(text):
        raise DataError(f"{name} is a web page or XML, not a table. Download the raw file, or save it as CSV.")
    return _FENCE.sub("", text) if "```" in text[:2000] else text


def _decode_bytes(content: bytes, name: str, encoding: str | None) -> str:
    for signature, kind in _OTHER_FORMATS.items():
        if content.startswith(signature):
            raise DataError(f"{name} is {kind}.")
    marked = next((codec for mark, codec in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    codec = marked or encoding or _unmarked_utf16(content[:4000])
    try:
        return content.decode(codec or "utf-8")
    except (LookupError, TypeError) as error:
        raise DataError(f"encoding={encoding!r} is not known. Try 'utf-8', 'cp1252' or 'cp1250'.") from error
    except UnicodeError as error:
        start = getattr(error, "start", 0)
        line = max(content.count(b"\n", 0, start), content.count(b"\r", 0, start)) + 1
        if codec:
            raise DataError(
                f"Line {line} of {name} is not valid {codec}. Save the file again as UTF-8"
                + ("." if marked else ", or pass the right encoding=.")
            ) from error
    # Whatever is valid UTF-8 stays so only if that is most of it, as when one foreign line was pasted in.
    escaped = content.decode("utf-8", "surrogateescape")
    strays = len(_STRAY.findall(escaped))
    is_mixed = len(escaped) - len(escaped.encode("ascii", "ignore")) > 2 * strays
    text = (escaped if is_mixed else content.decode("ascii", "surrogateescape")).translate(_WESTERN)
    if "\0" not in text:
        doubt(
            Topic.TEXT,
            f"Line {line} of {name} is not UTF-8, and is read as Western European text. Pass "
            "encoding='cp1252' to confirm, or another code page if accented letters look wrong.",
        )
    return text


def _unmarked_utf16(start: bytes) -> str | None:
    """UTF-16 without its mark shows as a null in every other byte."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def without_comments(text: str, name: str) -> str:
    """Text without /* comments */, every line keeping its number."""
    kept, position = [], 0
    while (start := text.find("/*", position)) >= 0:
        end = text.find("*/", start + 2)
        if end < 0:
            line = text.count("\n", 0, start) + 1
            raise DataError(f"The comment that opens on line {line} of {name} never closes. End it with */.")
        inside = text[start + 2 : end]
        if "/*" in inside and ";" in inside.partition("/*")[0]:
            line = text.count("\n", 0, start) + 1
            raise DataError(
                f"The comment that opens on line {line} of {name} runs over records into the next comment. "
                "End it with */; comments cannot be nested."
            )
        kept += [text[position:start], "\n" * inside.count("\n") or " "]
        position = end + 2
    return "".join([*kept, text[position:]])
