"""The parts of a report's page, around the blocks of a summary."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from qcalsim.display.blocks import Table


@dataclass
class Section:
    id: str
    title: str
    text: str = ""
    tables: list[Table] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    widget: str | None = None
    """The template of an interactive part, which draws from the page's ``data``."""
    terms: dict[str, str] = field(default_factory=dict)
    """Words, and what they mean."""
    to_copy: str = ""
    picture: str = ""
    """As a data address."""


@dataclass
class Page:
    subject: str
    headline: str
    summary: list[str]
    verdict: str | None = None
    description: str = ""
    setting: str = ""
    figures: list[tuple[str, str]] = field(default_factory=list)
    """Each a value and what it is."""
    cautions: list[str] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)
    data: dict[str, Any] = field(default_factory=dict)
    cut: str | None = None
    """What was left out to keep the file small."""
