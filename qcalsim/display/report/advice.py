"""The report of advice."""

from __future__ import annotations

from typing import NotRequired

from qcalsim.analysis.aims import ranking_in
from qcalsim.analysis.time_lost import TimeLost
from qcalsim.basics.plain_data import Index, Real
from qcalsim.display import words
from qcalsim.display.report.explanations import explanations
from qcalsim.display.report.parts import Page, Section
from qcalsim.display.summaries import advice as advice_summary
from qcalsim.display.summaries.time_lost import table_of_links
from qcalsim.io.folders import WRITTEN
from qcalsim.loading.overrides import as_flags
from qcalsim.saved.documents import schema
from qcalsim.saved.reader import SavedReader
from qcalsim.studies.advice import ChangeRow

_PATH = schema(
    route=list[str], measured=Real, availability=Real | None, time_lost=list[TimeLost] | None
)
_ADVICE = schema(
    goodput=Real,
    changes=list[ChangeRow],
    schedule_matters_most=bool,
    held_up_note=NotRequired[str | None],
    seed=int,
    replications=Index,
    paths=list[_PATH],  # type: ignore[valid-type]
    notes=list[str],
    warnings=list[str],
)


def advice_page(saved: SavedReader, room: int) -> Page:
    advice = saved.document("summary.json", _ADVICE)
    saved.document("summary.json", schema(**{ranking_in(advice).name: Real}))
    changes, count = advice["changes"], words.counted(advice["replications"], "replication")
    page = Page(
        "advice",
        advice_summary.headline(advice),
        list(advice_summary.findings(advice)),
        description=saved.scenario(WRITTEN).description or "",
        setting=f"{count} each; seed {advice['seed']}",
        cautions=advice["warnings"],
    )
    tables = [advice_summary.ranking(advice, changes)] if changes else []
    page.sections.append(Section("ranking", "What to change", "", tables, advice["notes"]))
    for i, (label, change) in enumerate(advice_summary.worth_making(changes)):
        text = f"{change['what']}. Add this to qcalsim run or advise."
        page.sections.append(Section(f"make-{i}", label, text, to_copy=as_flags(change["set"])))
    if lost := table_of_links(advice["paths"]):
        page.sections.append(Section("time-lost", "Where the time goes now", "", [lost]))
    schedules = [change["set"] for change in changes if change["kind"] == "schedule"]
    page.sections.append(explanations(str(name) for each in schedules for name in each.values()))
    return page
