"""Plain spellings of the characters that a console's encoding lacks."""

from __future__ import annotations

import codecs
import unicodedata

HANDLER = "qcalsim-spelling"
"""The name of the codec error handler that writes them."""

_SIGNS = {
    **{"→": "->", "←": "<-", "↔": "<->", "≥": ">=", "≤": "<=", "≠": "!=", "≈": "~", "±": "+/-"},
    **{"–": "-", "−": "-", "—": "--", "·": "*", "•": "*", "×": "x", "÷": "/", "⁄": "/", "†": "+"},
    **{"“": '"', "”": '"', "„": '"', "«": '"', "»": '"', "‘": "'", "’": "'", "°": "deg"},
    **{"√": "sqrt", "∏": "prod", "∫": "integral", "∞": "inf", "²": "^2", "³": "^3", "⁵": "^5"},
    **{"µ": "u", "μ": "u", "λ": "lambda", "ß": "ss", "ı": "i", "æ": "ae", "Æ": "AE"},
    **{"ø": "o", "Ø": "O", "ł": "l", "Ł": "L", "đ": "d", "Đ": "D", "œ": "oe", "Œ": "OE"},
}


def spelled(text: str, encoding: str) -> str:
    """The text as it will appear in this encoding, which is what a table must measure."""
    return text.encode(encoding, HANDLER).decode(encoding)


def _in_ascii(character: str) -> str:
    if character in _SIGNS:
        return _SIGNS[character]
    match unicodedata.name(character, "").split():
        case ["GREEK", "SMALL", "LETTER", name]:
            return name.lower()
        case ["GREEK", "CAPITAL", "LETTER", name]:
            return name.title()
    parts = unicodedata.normalize("NFKD", character)
    bare = "".join(_SIGNS.get(part, part) for part in parts if not unicodedata.combining(part))
    # Unlike question marks, escapes keep two names in another script apart.
    return bare if bare.isascii() else ascii(character)[1:-1]


def _spell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_in_ascii, error.object[error.start : error.end])), error.end


codecs.register_error(HANDLER, _spell)
