"""The unit that a spreadsheet's number format shows, as in ``0.0 "km"``."""

from __future__ import annotations

import operator
import re
from functools import lru_cache

_LITERAL = r'"[^"]*"|\\.'
_SECTION = re.compile(rf'(?:{_LITERAL}|[^;"\\])+')
_CONDITION = re.compile(r"\[(<=|>=|<>|<|>|=)(-?\d+(?:\.\d+)?)\]")
_COMPARE = {
    **{"<": operator.lt, "<=": operator.le, "=": operator.eq},
    **{">": operator.gt, ">=": operator.ge, "<>": operator.ne},
}
_DECORATION = re.compile(rf"({_LITERAL})|\[[^\]]*\]|[_*].")  # colours, conditions and padding
_PARTS = re.compile(
    rf'((?:{_LITERAL}|[^"\\#0?])*?)(?:general|[#0?.,]*[#0?](?:e[-+]0+)?\.?)(,*)(.*)', re.IGNORECASE
)
# Other text before a number is a label, as in "Node "0.
_LEADING_UNIT = re.compile(r"k?m|mi|ft|[nuµm]?s|sec|min|h|dB(?:/km)?|(?:kilo)?met(?:re|er)s|miles")


def is_per_cent(number_format: str) -> bool:
    return "%" in re.sub(_LITERAL, "", number_format)


def shown_unit(number_format: str, value: float) -> tuple[str, int]:
    """The unit that is shown with this value, if any, and by how much the value is divided."""
    for section in _SECTION.findall(number_format):
        condition = _CONDITION.search(section)
        if not condition or _COMPARE[condition[1]](value, float(condition[2])):
            return _unit_of(section)
    return "", 1


@lru_cache(maxsize=256)
def _unit_of(section: str) -> tuple[str, int]:
    if not (parts := _PARTS.fullmatch(_DECORATION.sub(r"\1", section))):
        return "", 1
    before, after = (re.sub(r'["\\]', "", text).strip(" ()[]") for text in (parts[1], parts[3]))
    unit = after or (before if _LEADING_UNIT.fullmatch(before) else "")
    is_unit = re.search(r"[^\W\d]|[%‰°′']", unit)
    return (unit, 1000 ** len(parts[2])) if is_unit else ("", 1)  # a comma scales by a thousand
