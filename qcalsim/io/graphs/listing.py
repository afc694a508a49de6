"""Nodes and links as a file lists them, before any rule is applied."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from qcalsim.basics.validation import checked
from qcalsim.errors import InputError, Key, shown
from qcalsim.io.graphs.attributes import TOTAL_LOSS, link_column
from qcalsim.io.graphs.ignored import Ignored
from qcalsim.io.tables.columns import Column, as_number, heading, is_blank, put, usual_spelling
from qcalsim.notes import setting
from qcalsim.physics.link import LinkSettings

Place = int | Key
"""A line, or in JSON a key."""

KM = {"km": 1.0, "m": 1e-3, "mi": 1.609344}
_LOSS_UNITS = {"": 1.0, "db/km": 1.0, "db/m": 1e3}
_AXES = (
    ("degrees", "longitude", "latitude"),
    ("degrees", "lon", "lat"),
    ("degrees", "lng", "lat"),
    ("degrees", "long", "lat"),
    ("plane", "x", "y"),
)
_POINTS = ("pos", "position", "coordinates", "graphics")
_NAMES = ("label", "name")
_NODE_KEYS = {*_NAMES, *_POINTS, *(name for _, x, y in _AXES for name in (x, y))}
_WITH_UNIT = re.compile(r"(\S+?) ?([a-z]{1,12})\.?")
_WITH_LOSS_UNIT = re.compile(r"(\S+?) ?(db(?:/k?m)?)")


@dataclass(frozen=True)
class ListedNode:
    label: str
    position: tuple[float, float] | None
    axes: str
    """What the position's names say it is: "degrees", "plane", or "" if they do not say."""
    other_names: tuple[str, ...] = ()
    """Its name, if it has a label too."""


@dataclass(frozen=True)
class ListedLink:
    ends: tuple[str, str]
    settings: dict[str, Any]
    place: Place


class Listing:
    """Checks each entry as it is added, so that a fault or a huge network stops the reading."""

    def __init__(
        self,
        name: str,
        max_links: float = math.inf,
        length_from: str | None = None,
        length_unit: str | None = None,
    ) -> None:
        self.name = name
        self.nodes: dict[str, ListedNode] = {}
        self.links: list[ListedLink] = []
        self.unused: dict[str, None] = {}
        """Link attributes that set no key, in the order met."""
        self.ignored = Ignored()
        self.groups: set[str] = set()
        """The ids of the nodes that are boxes round other nodes."""
        self.warnings: list[str] = []
        self.length_from, self.length_unit = length_from, length_unit
        self.used_length_unit = False
        self._max_links = max_links
        self._pairs: set[frozenset[str]] = set()
        self._columns: dict[str, Column | None] = {}

    def error(self, cause: str, place: Place, key: Key = ()) -> InputError:
        if isinstance(place, int):
            return InputError(cause, key, self.name, place)
        return InputError(cause, place + key, self.name)

    @contextmanager
    def at(self, place: Place) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if error.file:
                raise
            raise self.error(error.cause, place, error.key) from None

    def identify(self, value: Any, place: Place, key: str) -> str:
        """A node's id as text. A tuple, as networkx's grids have, is joined with ``_``."""
        if type(value) is int:
            return str(value)
        if isinstance(value, list | tuple) and value:
            return "_".join(self.identify(part, place, key) for part in value)
        if value is None or isinstance(value, Mapping | list) or not str(value).strip():
            cause = f"must name a node, not {shown(value)}" if value else "is missing"
            raise self.error(cause, place, (key,))
        return tidy(value)

    def add_node(self, given: Any, attributes: Mapping[Any, Any], place: Place) -> None:
        key = self.identify(given, place, "id")
        if key in self.nodes:
            raise self.error(f"two nodes have the id {shown(key)}", place)
        found = {heading(str(name))[0]: value for name, value in attributes.items()}
        captions = [found.get(name) for name in _NAMES]
        names = [tidy(x) for x in captions if isinstance(x, str | int) and tidy(x)] or [key]
        with self.at(place):
            position, axes = _position(found)
        self.nodes[key] = ListedNode(names[0], position, axes, tuple(names[1:]))
        if as_number(found.get("isgroup")) == 1:
            self.groups.add(key)
        for name, value in attributes.items():
            if heading(str(name))[0] not in _NODE_KEYS:
                self.ignored.of_node(str(name), value)

    def add_link(self, one: Any, other: Any, attributes: Mapping[Any, Any], place: Place) -> None:
        ends = self.identify(one, place, "source"), self.identify(other, place, "target")
        if ends[0] != ends[1]:
            self._pairs.add(frozenset(ends))
        if len(self._pairs) > self._max_links:
            raise self.error(
                f"the network has more links than the limit of {self._max_links:,}; "
                f"to raise it, use {setting('limits.links', self._max_links * 10)}",
                place,
            )
        settings: dict[str, Any] = {}
        for name, value in attributes.items():
            sets = self.column(str(name))
            if sets is None:
                self.unused[str(name)] = None
                self.ignored.of_link(str(name), value)
            elif not is_blank(value):
                try:
                    put(settings, *self._setting(sets, value))
                except InputError as error:
                    raise self.error(error.cause, place, (str(name),)) from None
        total_loss = settings.pop(TOTAL_LOSS[0], None)
        # Most files give only a length, and the full check would take most of their time.
        length = settings.get("length") if len(settings) == 1 else None
        if settings and not (isinstance(length, float) and 0 <= length < 1e15):
            with self.at(place):
                settings = checked(LinkSettings, settings).given()
        if total_loss is not None:
            settings |= self._with_total_loss(settings, total_loss)
        self.links.append(ListedLink(ends, settings, place))

    def _with_total_loss(self, settings: Mapping[str, Any], decibels: float) -> dict[str, float]:
        """The settings under which a link loses this much from end to end."""
        length = settings.get("length")
        per_km = float(f"{decibels / length:.15g}") if length else 0.0
        if not math.isclose(settings.get("loss", per_km), per_km, rel_tol=1e-3):
            self._warn("where a link's total loss is given, its loss per km is not used.")
        if length or not decibels:
            return {"loss": per_km}
        self._warn(
            "where a link has a total loss but no length, the loss sets its success, and "
            "[link]'s success and loss do not apply to it."
        )
        return {"loss": 0.0, "success": settings.get("success", 1.0) * 10 ** (-decibels / 10)}

    def _warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)

    def column(self, name: str) -> Column | None:
        """The link key that an attribute sets, if any."""
        if name not in self._columns:
            sets = link_column(name)
            if self.length_from and heading(self.length_from) in (heading(name), _bare(name)):
                sets = Column(("length",), sets.unit if sets else heading(name)[1])
            elif self.length_from and sets and sets.key == ("length",):
                sets = None
            self._columns[name] = sets
        return self._columns[name]

    def _setting(self, sets: Column, value: Any) -> tuple[tuple[str, ...], Any]:
        """The key that a value sets, and the value in that key's unit."""
        if sets.key == ("length",):
            value, unit = _own_unit(value, _WITH_UNIT, sets.unit)
            self.used_length_unit |= not unit
            return sets.key, _scaled(value, unit or self.length_unit or "km", KM)
        if sets.key not in (("loss",), TOTAL_LOSS):
            return sets.key, sets.value(value)
        value, unit = _own_unit(value, _WITH_LOSS_UNIT, sets.unit)
        if unit != "db" and (unit or sets.key != TOTAL_LOSS):
            return ("loss",), _scaled(value, unit, _LOSS_UNITS)
        decibels = as_number(value)
        if decibels is None or not 0 <= decibels < math.inf:
            raise InputError(f"must be a number of dB, at least 0, not {shown(value)}")
        return TOTAL_LOSS, decibels


def _own_unit(value: Any, pattern: re.Pattern[str], default: str) -> tuple[Any, str]:
    """``"350 m"`` as its number and its unit."""
    own = pattern.fullmatch(value.strip().lower()) if isinstance(value, str) else None
    if own and as_number(own[1]) is not None:
        return own[1], usual_spelling(own[2])
    return value, default


def _bare(name: str) -> tuple[str, str]:
    return heading(name)[0], ""


def tidy(value: Any) -> str:
    """A name with plain spaces, composed accents, and no lone surrogate from an escape."""
    name = " ".join(str(value).split()).encode(errors="replace").decode()
    return unicodedata.normalize("NFC", name)


def _scaled(value: Any, unit: str, factors: Mapping[str, float]) -> Any:
    if unit not in factors:
        known = ", ".join(filter(None, factors)).replace("db", "dB")
        raise InputError(f"the unit must be one of {known}, not {shown(unit)}")
    number = as_number(value)
    if number is None or factors[unit] == 1:
        return value if number is None else number
    return float(f"{number * factors[unit]:.15g}")  # so that 100 m is 0.1 km to the last digit


def _position(found: dict[str, Any]) -> tuple[tuple[float, float] | None, str]:
    for axes, x, y in _AXES:
        if not is_blank(found.get(x)) and not is_blank(found.get(y)):
            return _point((found[x], found[y]), f"{x} and {y}"), axes
    for key in _POINTS:
        value = found.get(key)
        if isinstance(value, Mapping):
            position, axes = _position({str(k).lower(): item for k, item in value.items()})
            if position:
                return position, axes
        elif key != "graphics" and not is_blank(value):
            if isinstance(value, str):
                value = re.findall(r"[^\s,;()\[\]!]+", value)
            return _point(value, key), ""
    return None, ""


def _point(value: Any, what: str) -> tuple[float, float]:
    try:
        x, y, *_ = map(as_number, value)
    except (TypeError, ValueError):
        x = y = None
    if x is None or y is None or not math.isfinite(x + y) or max(abs(x), abs(y)) > 1e15:
        raise InputError(f"{what} must be two numbers, not {shown(value)}")
    return x, y
