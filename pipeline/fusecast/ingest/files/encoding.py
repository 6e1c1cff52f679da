"""Text in any encoding, as UTF-8."""

import codecs
import re
import unicodedata

import pyarrow as pa

from fusecast.common.errors import InputError
from fusecast.ingest.log import Log, count, quote
from fusecast.ingest.values.names import fold

_MARKS = (  # UTF-32 first: its mark begins like UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "gb18030", "cp932", "cp949", "big5", "cp1254", "cp1253", "cp1257"]
_CODE_PAGES += ["cp1255", "cp1256", "cp874", "euc_jp", "koi8_r", "cp866", "cp850", "mac_roman"]
_WESTERN_SIGNS = "\xa0°€£§µ²³–—‘’“”«»·×©®±‰"


def to_utf8(name: str, data: bytes, encoding: str | None, expected: list[str], log: Log) -> bytes:
    """`expected` names of columns settle a code page if they have letters beyond ASCII."""
    encoding = encoding or next((codec for mark, codec in _MARKS if data.startswith(mark)), None) or _unmarked(data)
    if encoding is None:
        data = data.removeprefix(codecs.BOM_UTF8)
        if len(re.findall(rb"[\x01-\x08\x0e-\x19\x1c-\x1e]", data[:4096])) > max(len(data[:4096]) // 50, 1):
            raise InputError(f"{name} is not a table. Use CSV or other text, Parquet, Excel or JSON Lines.")
        log.how["encoding"] = "utf-8"
        if _is_utf8(data):
            return data
        if (mended := _mostly_utf8(name, data, log)) is not None:
            return mended
        encoding = _code_page(name, data, expected, log)
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f"Unknown --encoding {encoding!r}. Use a name such as utf-8, cp1252 or shift_jis.") from None
    except UnicodeError as error:
        raise InputError(f"{name} is cut off, or not in {encoding} ({error}). Give its --encoding.") from None
    log.how["encoding"] = encoding
    return text.removeprefix("\ufeff").encode()


def _unmarked(data: bytes) -> str | None:
    """UTF-16 without a mark shows in the zero byte beside every digit."""
    even, odd = data[0:4000:2], data[1:4000:2]
    for zeros, other, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > 0.4 * len(zeros) > 4 * other.count(0):
            return encoding
    return None


def _is_utf8(data: bytes) -> bool:
    try:
        if not data.isascii():
            offsets = pa.array([0, len(data)], pa.int64()).buffers()[1]
            pa.Array.from_buffers(pa.large_string(), 1, [None, offsets, pa.py_buffer(data)]).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True


def _mostly_utf8(name: str, data: bytes, log: Log) -> bytes | None:
    """A UTF-8 file in which an editor left a few Windows letters."""
    text = data.decode(errors="surrogateescape")
    strays = len(re.findall("[\udc80-\udcff]", text))
    # Two bytes of a Chinese or Korean character are often valid UTF-8 by chance, but then strays come in runs.
    if len(re.findall("[^\0-\x7f\udc80-\udcff]", text)) < strays or re.search("[\udc80-\udcff]{2}.", text):
        return None
    log.warn(f"{name} is UTF-8 but for {count(strays, 'byte')}, read as cp1252. If that is wrong, give --encoding.")
    return re.sub(
        "[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text
    ).encode()


def _code_page(name: str, data: bytes, expected: list[str], log: Log) -> str:
    # Digits say nothing about a code page and would drown the few words that do.
    fields = (match[0] for match in re.finditer(rb"[^\n\r,;\t]+", data[:2_000_000]) if not match[0].isascii())
    words = b" ".join(list(dict.fromkeys(fields))[:2000]) or re.sub(rb"[\0-\x1f]|[ -~]{20,}", b" ", data)[:50_000]
    readings = {}
    for page in _CODE_PAGES:
        try:
            readings[page] = codecs.getincrementaldecoder(page)().decode(words + b" ")
        except UnicodeError:
            continue
    foreign = [fold(column) for column in expected if not column.isascii()]
    matches = {page: sum(column in fold(text) for column in foreign) for page, text in readings.items()}
    if any(matches.values()):
        return max(matches, key=lambda page: matches[page])
    guess = "cp1252" if _looks_western(readings.get("cp1252")) else _likeliest(words, list(readings))
    if guess is None:
        raise InputError(f"{name} is not UTF-8, and its encoding is unclear. Give it, such as --encoding cp1252.")
    example = next((word for word in words.decode(guess, "replace").split() if not word.isascii()), "")
    log.warn(
        f"{name} is not UTF-8; it was read as {guess}, which gives {quote(example)}. If that is wrong, give --encoding."
    )
    return guess


def _looks_western(text: str | None) -> bool:
    """Western text has an accent here and there; other scripts read as cp1252 give runs of them, and odd signs."""
    if text is None or re.search("[^\0-\x7f]{3}|[a-z][À-Þ]|[A-Za-z][²³][a-z]", text):
        return False
    return all(
        sign in _WESTERN_SIGNS or unicodedata.category(sign) in ("Ll", "Lu") for sign in set(text) if sign > "\x7f"
    )


def _likeliest(words: bytes, pages: list[str]) -> str | None:
    from charset_normalizer import from_bytes

    best = from_bytes(b" ".join([words] * (200 // len(words) + 1)), cp_isolation=pages).best()
    return None if best is None else best.encoding
