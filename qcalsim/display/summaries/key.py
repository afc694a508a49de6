"""Secret key in words and tables: what a plan expects, and what a run measured."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

from qcalsim.analysis.aims import KEY, aim_in
from qcalsim.basics.plain_data import Row
from qcalsim.display import words
from qcalsim.display.blocks import Table
from qcalsim.display.summaries.checks import check_table
from qcalsim.physics.werner import to_qber

ESTIMATE = "The key rate is an asymptotic estimate, with no finite-size or decoy analysis."


def shows_key(document: Row) -> bool:
    """Whether a run or a comparison has key as its aim, or judged it because of a `[key]` table."""
    rows = document.get("methods", [document])
    return aim_in(document) is KEY or any(row.get("key_rate_verdict") for row in rows)


def qber(fidelity: float | None) -> str:
    return "–" if fidelity is None else f"{to_qber(fidelity):z.2%}"


def key_check(row: Row) -> Row:
    """The key of a path, a total or a method, in the form of a check on throughput."""
    return {
        "predicted": row.get("predicted_key_rate"),
        "measured": row.get("key_rate"),
        "ci_low": row.get("key_rate_ci_low"),
        "ci_high": row.get("key_rate_ci_high"),
        "verdict": row.get("key_rate_verdict"),
        "approximate": row.get("approximate"),
    }


def key_table(
    names: Sequence[str], rows: Iterable[tuple[Sequence[str], Row]], tolerance: float
) -> Table:
    """Each row is its cells under ``names``, and what was measured there."""
    checks = [([*cells, qber(row.get("mean_fidelity"))], key_check(row)) for cells, row in rows]
    return check_table("Secret key", [*names, "QBER"], checks, tolerance, rates=KEY.rate)


def key_table_of_run(run: Row, paths: Sequence[Row]) -> Table | None:
    if not shows_key(run):
        return None
    rows = [([words.path_name(path)], path) for path in paths]
    total = [(["total"], run["total"])] if len(rows) > 1 else []
    return key_table(["path"], rows + total, run["tolerance"])


def key_sentences(run: Row) -> Iterator[str]:
    """A run's key against the prediction, if it shows key at all."""
    total = run["total"]
    if not shows_key(run) or not run["paths"]:
        return
    measured, predicted = words.rate(total["key_rate"]), total.get("predicted_key_rate")
    if aim_in(run) is not KEY and total.get("key_rate_ci_low") is not None:
        interval = words.span(total["key_rate_ci_low"], total["key_rate_ci_high"])
        measured += f" (95% interval {interval})"
    if predicted is not None:
        verdict = run.get("key_rate_verdict") or words.NOT_JUDGED
        yield (
            f"The formula predicts {words.rate(predicted)} {KEY.rate}, and {measured} were "
            f"measured: {verdict}."
        )
    if total["pairs"]:
        yield f"The QBER is {qber(total.get('mean_fidelity'))}. {ESTIMATE}"


def planned_key_table(paths: Sequence[Row], fidelities: Sequence[float | None] = ()) -> Table:
    """``fidelities`` are the paths' predicted means, which a saved plan does not have."""
    headers = ["path", f"predicted, {KEY.unit}"]
    rows = [[words.path_name(x), words.rate(x.get("predicted_key_rate"))] for x in paths]
    if fidelities:
        headers.append("QBER")
        for row, fidelity in zip(rows, fidelities, strict=True):
            row.append(qber(fidelity))
    return Table("Secret key", headers, rows)


def planned_key(plan: Row) -> str:
    if (rate := plan.get("predicted_key_rate")) is None:
        return "No formula predicts this plan's secret key; a run measures it."
    return f"The plan is predicted to give {words.rate(rate)} {KEY.rate}."
