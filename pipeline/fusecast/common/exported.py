"""How our files alter a user's text, and how it is recognised when such a file is read back."""

import re

# A spreadsheet runs text that starts with one of these, so a CSV file has an apostrophe before it.
FORMULA = r"\s*[=+\-@＝＋－＠]|[\t\r\n]"
_APOSTROPHE = re.compile(f"^'(?={FORMULA})")
_FORBIDDEN = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")  # by XML


def without_apostrophe(text: str) -> str:
    return _APOSTROPHE.sub("", text)


def for_workbook(text: str) -> str:
    return _FORBIDDEN.sub("\N{REPLACEMENT CHARACTER}", text)


def likeness(key: object) -> str:
    """What a key has in common with each form in which a CSV file or a workbook gives it back."""
    return re.sub(r"\r\n?", "\n", for_workbook(without_apostrophe(str(key)))).strip()
