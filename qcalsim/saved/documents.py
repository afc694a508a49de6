"""What a saved run's JSON must hold. Rows take their schema from the code that writes them, and
measures from their definitions. A document may hold more."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Annotated, Any, Literal, NotRequired, get_type_hints

from pydantic import Field
from typing_extensions import TypedDict

from qcalsim.analysis.checks import CheckRow
from qcalsim.analysis.epochs import EpochRow
from qcalsim.analysis.measures import MEASURES, Measure
from qcalsim.analysis.promises import PromiseVerdict
from qcalsim.analysis.time_lost import LinksDown, TimeLost
from qcalsim.analysis.verdicts import Verdict
from qcalsim.basics.plain_data import Index, PositiveReal, Real
from qcalsim.physics.cycle import CycleRow, RoutineRow
from qcalsim.planning.plan import PathRow
from qcalsim.simulation.requests import OUTCOMES
from qcalsim.simulation.statistics import LinkStatistics


def schema(*rows: type, **more: Any) -> Any:
    """A ``TypedDict`` with the fields of ``rows``, and ``more``."""
    fields = {k: v for row in rows for k, v in get_type_hints(row, include_extras=True).items()}
    return TypedDict("Saved", fields | more)  # type: ignore[operator]


def measure_fields(measures: Iterable[Measure], always: Sequence[str]) -> dict[str, Any]:
    """Only those named in ``always`` must be there, since a run or a version may lack others."""
    fields: dict[str, Any] = {}
    for measure in measures:
        name, *interval = measure.fields
        fields[name] = measure.schema if name in always else NotRequired[measure.schema]
        fields |= dict.fromkeys(interval, NotRequired[Real | None])
    return fields


_OF_EVERY_PATH = [name for name, each in MEASURES.items() if type(each).applies is Measure.applies]
_SINCE_FORMAT_1 = ("pairs", "below_threshold", "goodput")  # in every run's total
_OF_PROMISES = ("max_below_threshold", "share_below", "share_below_ci_low", "share_below_ci_high")
MEASURED_PATH = schema(
    PathRow,
    CheckRow,
    note=str | None,
    predicted_goodput=NotRequired[Real | None],
    goodput_verdict=NotRequired[Verdict | None],
    predicted_key_rate=NotRequired[Real | None],
    key_rate_verdict=NotRequired[Verdict | None],
    promise_verdict=NotRequired[PromiseVerdict | None],
    promise_note=NotRequired[str | None],
    **dict.fromkeys(_OF_PROMISES, NotRequired[Real | None]),
    bursts_seen=NotRequired[Index],
    time_lost=NotRequired[list[TimeLost]],
    product_of_duty_cycles=NotRequired[Real],
    links_down=NotRequired[LinksDown | None],
    **measure_fields(MEASURES.values(), _OF_EVERY_PATH),
)
_SPREAD = dict[str, Real | None]
_DONE = dict.fromkeys(vars(LinkStatistics()), Real)
RUN = schema(
    seed=int,
    replications=Index,
    group_size=NotRequired[Annotated[int, Field(gt=1, le=10_000)]],
    duration=PositiveReal,
    tolerance=Real,
    mode=str,
    allocator=str | None,
    verdict=Verdict,
    aim=NotRequired[Literal["goodput", "key_rate"]],
    overlap_verdict=Verdict | None,
    total=schema(
        CheckRow,
        all_down=Real,
        calibrations_per_hour=Real,
        **measure_fields(MEASURES.values(), _SINCE_FORMAT_1),
    ),
    paths=list[MEASURED_PATH],  # type: ignore[valid-type]
    links=list[schema(CycleRow, **_DONE)],  # type: ignore[misc]
    routines=NotRequired[list[schema(RoutineRow, **_DONE)]],  # type: ignore[misc]
    epochs=NotRequired[list[EpochRow]],
    requests=NotRequired[
        schema(
            waiting_time=_SPREAD,
            completion_time=_SPREAD,
            **dict.fromkeys(("count", *OUTCOMES, "rerouted"), Index),
        )
    ],
    own_measures=NotRequired[list[schema(name=str, label=str, unit=str, shown_as=str)]],  # type: ignore[misc]
    timeline_end=NotRequired[PositiveReal],
    notes=list[str],
    warnings=list[str],
)
