"""Text that is not Unicode and does not name its code page: Windows-1252, or else refused.

Nearly any bytes are valid Windows-1252, so the test is whether they then spell Western words.
A few names are too little to tell the other code pages apart, so those are named and never read.
"""

from __future__ import annotations

import re

from qcalsim.errors import InputError, shown

_LETTER = "[A-Za-zÀ-ÖØ-öø-ÿŠšŒœŽž]"
_ACCENTED = "[À-ÖØ-öø-ÿŠšŒœŽž]"
_PUNCTUATION = "\xa0«»“”„‘’–—…•·°±×µ€"
_FOREIGN = f"[^\0-\x7f{_PUNCTUATION}]"
_CONSONANT = "[bcdfghjklmnpqrstvwxz]"
_SIGNS_OF_ANOTHER_CODE_PAGE = (
    "[\ufffdƒˆ˜¤¦¨¯¸Ÿ]",  # bytes that Western text all but never holds
    "[ÃÂ][\xa1-\xbf]",  # UTF-8 with a stray byte
    # Other scripts give runs of accented letters and signs, or whole words of them.
    f"(?![äöüßÄÖÜéÞóðúí]{{3}}){_FOREIGN}{{3}}",
    f"(?<![A-Za-z])(?!çà){_FOREIGN}{{2}}(?![A-Za-z])",
    f"(?<![A-Za-z])[‘’“”•–—](?!à){_FOREIGN}(?![A-Za-z])",
    # Shift-JIS, Polish, DOS and Mac code pages have letters where Windows-1252 has signs.
    f"[‚†‡‰‹›£¥¬¢¹³¼¾]{_LETTER}",
    f"{_LETTER}[†‡¥¬¢¶]",
    f"{_LETTER}[„“”©®¿][a-z]",
    # Other Latin code pages give Western letters, in places where those never stand.
    "[a-z][À-ÖØ-ÞŠŒŽ]",
    r"\b[A-Z][ŠŽ][a-z]",
    rf"[a-z]ñ(?:{_CONSONANT}|\b)",  # Polish ń
    f"[Œœ](?!l){_CONSONANT}",  # Polish ś
    r"[A-Za-z]ì[a-z]|eò\b|È[aeiouáí]",  # Czech ě, ň and Č
    r"yõ|õ[rsd]\b",  # Hungarian ő
    rf"[a-z]þ[aeiuý]|Ý{_CONSONANT}{{2}}|[dkr]ý[nr]\b",  # Turkish ş, İ and ı
)
_NOT_WESTERN = re.compile("|".join(_SIGNS_OF_ANOTHER_CODE_PAGE))
# Two kanji, whose second bytes may be ASCII letters.
_SHIFT_JIS_WORD = re.compile(
    rb"(?<![A-Za-z\x80-\xff])(?:[\x88-\x98][\x40-\x7e\x80-\xfc]){2}(?![a-z])"
)
_NAMES = {
    "cp932": "Shift-JIS",
    "euc_jp": "EUC-JP",
    "gb18030": "GBK",
    "big5": "Big5",
    "cp949": "EUC-KR",
    "cp1250": "Windows-1250",
    "cp1251": "Windows-1251",
    "cp1253": "Windows-1253",
    "cp1254": "Windows-1254",
    "cp1255": "Windows-1255",
    "cp1256": "Windows-1256",
    "cp1257": "Windows-1257",
    "cp874": "Windows-874",
    "koi8_r": "KOI8-R",
    "iso8859_2": "ISO 8859-2",
    "cp850": "DOS code page 850",
    "mac_roman": "Mac Roman",
}
_FOREIGN_WORD = re.compile(rb"[A-Za-z]{0,40}+[\x80-\xff][\x40-\xff]{0,80}")
_FOREIGN_LINE = re.compile(rb"^[\0-\x09\x0b-\x7f]*+[\x80-\xff].*", re.MULTILINE)


def decode_western(data: bytes, name: str) -> str:
    text = data.decode("cp1252", "replace")
    if "\0" in text:  # not text at all, which the caller says
        return text
    for line in _FOREIGN_LINE.finditer(data):
        if _NOT_WESTERN.search(text, line.start(), line.end()) or _SHIFT_JIS_WORD.search(line[0]):
            raise InputError(
                f"the text is neither UTF-8 nor Windows-1252{_guesses(data, line.start())}; "
                "save the file as UTF-8",
                file=name,
                line=text.count("\n", 0, line.start()) + 1,
            )
    return text


def _guesses(data: bytes, start: int) -> str:
    """The likeliest code pages, each with its reading of the first foreign word from ``start``."""
    from charset_normalizer import from_bytes

    words = _FOREIGN_WORD.findall(data, start, start + 100_000)[:200]
    if not words:
        return ""
    if "\ufffd" not in words[0].decode("utf-8", "replace"):
        return ", and may be UTF-8 with a damaged byte"
    likely = from_bytes(b" ".join(words), cp_isolation=list(_NAMES))
    guesses = [
        f"{_NAMES[match.encoding]} ({shown(words[0].decode(match.encoding, 'replace'))})"
        for match in likely
        if match.encoding in _NAMES
    ]
    return f", and may be {' or '.join(guesses[:4])}" if guesses else ""
