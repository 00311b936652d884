"""Bytes to text. What a file marks is believed; a code page is guessed, and the guess is said aloud."""

import codecs
import re
from itertools import islice

from calibmodels.common.errors import InputError, listing, warn

_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", codecs.BOM_UTF8: "utf-8-sig"}
_MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_ESCAPES = {b"\x1b$B": "iso2022_jp", b"\x1b$)C": "iso2022_kr"}  # these are valid ASCII
_CODE_PAGES = [f"cp{number}" for number in (1252, 1250, 1251, 1253, 1254, 1257, 932, 936, 949, 950)]
# The bytes of each standard's punctuation and everyday characters. Korean's lie within the Chinese ones, so
# text that stays inside them is Korean, and the order breaks ties. Chinese fish names are in rows F6 and F7.
_EVERYDAY = {
    "cp949": rb"[\xa1\xa3\xb0-\xc8][\xa1-\xfe]",
    "gb18030": rb"[\xa1\xa3\xb0-\xd7\xf6\xf7][\xa1-\xfe]",
    "cp932": rb"[\x81-\x83\x88-\x98\xe9].",
    "cp950": rb"[\xa1\xa2\xa4-\xc6].",
    "euc_jp": rb"[\xa1\xa3-\xa5\xb0-\xcf][\xa1-\xfe]",
}
_EVERYDAY_SHARE = 0.6  # real text is mostly of everyday characters, and text in another code page seldom is
_SAMPLE_BYTES = 2**21
_SAMPLE_FIELDS = 500


def _reading(content: bytes, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except UnicodeError:
        return ""


def _east_asian(fields: bytes) -> list[str]:
    """The double-byte code pages in which the fields are ordinary text, the likeliest first."""
    if not re.search(rb"[\x80-\xbf]", fields):  # as in Cyrillic or Greek capitals, which pair up as Chinese
        return []
    shares = {}
    for encoding, everyday in _EVERYDAY.items():
        text = _reading(fields, encoding)
        # An accent in a Western word also pairs up with the next letter, but then letters surround it.
        if re.search(r"[^\0-\x7f]{2}|^[^\0-\x7f]$", text, re.MULTILINE):
            letters = [letter.encode(encoding, "replace") for letter in text if not letter.isascii()]
            shares[encoding] = sum(bool(re.fullmatch(everyday, letter)) for letter in letters) / len(letters)
    return sorted((name for name in shares if shares[name] >= _EVERYDAY_SHARE), key=lambda name: -shares[name])


def _guessed(content: bytes) -> str:
    from charset_normalizer import from_bytes

    # The sample is whole lines, from the first that is not ASCII.
    first_unusual = len(content) - len(content.lstrip(bytes(range(128))))
    start = content.rfind(b"\n", 0, first_unusual) + 1
    end = content.find(b"\n", start + _SAMPLE_BYTES)
    sample = content[start:end] if end > 0 else content[start:]
    unusual = (field for field in dict.fromkeys(re.split(rb"[,;\t\r\n]", sample)) if not field.isascii())
    fields = b"\n".join(islice(unusual, _SAMPLE_FIELDS))
    guesses = _east_asian(fields)
    in_utf8 = "\n".join(_reading(field, "utf-8") for field in fields.splitlines())
    if re.search("[\u0800-\uffff]{3}", in_utf8) or (not guesses and re.search("[À-ÿ]", in_utf8)):
        raise InputError("The file mixes UTF-8 with another encoding. Save it again as UTF-8, or name its encoding=.")
    # Western text has its accents among plain letters; the detector cannot tell that from so few words.
    if not guesses and re.search(rb"[\x80-\xff]{3}", fields):
        match = from_bytes(fields, cp_isolation=_CODE_PAGES).best()
        guesses = [match.encoding] if match else []
    guess, *others = guesses or ["cp1252"]
    if not (text := _reading(content, guess)):
        raise InputError(
            "The file is not UTF-8, and its code page is unclear. Name it, as encoding='cp1250' (Central European), "
            "'cp932' (Japanese), 'cp949' (Korean), 'gb18030' or 'big5' (Chinese)."
        )
    shown = {name: listing(fields.decode(name, "replace").splitlines(), 3) for name in (guess, *others)}
    warn(
        f"The file is not UTF-8, and was read as {guess}, giving {shown[guess]}. If that is wrong, pass encoding=."
        + "".join(f" As {name} it gives {shown[name]}." for name in others)
    )
    return text


def decode(content: bytes, encoding: str | None) -> str:
    """A file's text."""
    known = encoding or next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if not known and content[:400].count(0) > len(content[:400]) / 8:
        known = "utf-16-le" if content[1:400:2].count(0) > content[:400:2].count(0) else "utf-16-be"
    if not known and b"\x1b" in content:
        known = next((name for escape, name in _ESCAPES.items() if escape in content), None)
    if not known and (at := content.rstrip(b"\0").find(0)) >= 0:
        line = content.count(b"\n", 0, at) + 1
        raise InputError(f"Line {line} has a NUL byte, so this is not a text file or it is damaged. Export it again.")
    try:
        return content.decode(known or "utf-8").removeprefix("\ufeff")
    except (UnicodeError, LookupError) as error:
        if known:
            raise InputError(f"The file is not valid {known} ({error}). Name its encoding=.") from None
    return _guessed(content)
