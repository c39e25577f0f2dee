"""Bytes as text, and text in one spelling for comparison."""

import codecs
import re
import unicodedata

from sunbid.common.errors import InputError
from sunbid.common.notes import Note
from sunbid.inputs.faults import hint

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE = 200_000
_LOOKALIKES = str.maketrans(dict.fromkeys("‐‑‒–—−", "-") | dict.fromkeys("\ufeff\u200b\u200e\u200f\u00ad"))
# Tables in the DOS and KOI8 code pages come out of Windows-1251 as Serbian letters, or with their case turned over.
_GARBLED = re.compile("[ЂЃѓЉЊЌЋЏђљњќћџЎўЈјЅѕ]|[а-я][А-Я]{4}")


def decode(content: bytes, name: str, encoding: str | None) -> str:
    """The text of a file, by its byte-order mark, the hint, its XML declaration, or else its bytes."""
    marked = next((codec for mark, codec in _MARKS if content.startswith(mark)), None)
    codec = marked or encoding or _guess_encoding(content, name)
    try:
        text = content.decode(codec, "replace" if codec.startswith("utf-8") and not encoding else "strict")
    except (UnicodeError, LookupError):
        raise InputError(
            Note("{place}: the text is not {codec}.", {"place": name, "codec": codec}),
            hint("encoding", "cp1251"),
            shell_advice="Name its encoding:",
        ) from None
    text = text.rstrip("\0\x1a").lstrip("\ufeff")
    if len(re.findall("[\0-\x08]", text[:2000])) > 10:
        raise InputError(
            Note("{place}: it is neither text, a workbook nor Parquet. Export it as CSV or .xlsx.", {"place": name})
        )
    return re.sub(r"\A\s*```\w*|```\s*\Z", "", text) if "```" in text[:20] else text


def folded(cell: object) -> str:
    """Lower case, with one kind of space, dash and digit."""
    text = f"{cell:.15g}" if isinstance(cell, float) else str(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_LOOKALIKES)
    return " ".join(text.lower().split())


def words(cell: object) -> str:
    """The letters and digits alone, as words: `Dam_Price ` and `DAM price` are the same."""
    return " ".join(re.findall(r"[^\W_]+", folded(cell)))


def _guess_encoding(content: bytes, name: str) -> str:
    """Guess the encoding of a file that has no byte-order mark."""
    head = content[:2000]
    even = head[::2].count(0)
    odd = head[1::2].count(0)
    if max(even, odd) > len(head) / 5 > 10 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    if content.isascii() or b"\0\0" in head:
        return "utf-8"
    if declared := re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w-]+)", head):
        return declared[1].decode().lower()
    # One stray byte does not make a UTF-8 file a Windows one.
    foreign = b" ".join(re.findall(rb"[\x80-\xff]+", content[:_SAMPLE]) or re.findall(rb"[\x80-\xff]+", content))
    as_utf8 = foreign.decode("utf-8", "replace").replace(" ", "")
    if 2 * as_utf8.count("\ufffd") < len(as_utf8):
        return "utf-8"
    if declared := re.search(rb"<meta[^<>]*charset=[\"']?((?:windows|iso|koi8|cp)[\w-]+)", head, re.IGNORECASE):
        return declared[1].decode().lower()
    if not re.search(rb"[\x80-\xff]{3}", foreign):
        return "cp1252"
    if garbled := _GARBLED.search(foreign.decode("cp1251", "replace")):
        raise InputError(
            Note(
                "{place}: the text is not UTF-8, and as Windows-1251 it has {text}.",
                {"place": name, "text": repr(garbled[0])},
            ),
            hint("encoding", "cp866"),
            shell_advice="Name its encoding:",
        )
    return "cp1251"
