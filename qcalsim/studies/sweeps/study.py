"""A sweep from start to finish."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import replace
from tempfile import TemporaryDirectory
from typing import Any

from qcalsim.analysis.checks import Model
from qcalsim.basics.streams import Streams
from qcalsim.basics.validation import checked
from qcalsim.errors import InputError
from qcalsim.io.folders import MANIFEST, document_text
from qcalsim.io.text import user_path
from qcalsim.loading.error_places import locating_errors
from qcalsim.loading.scenarios import Source, read_scenario
from qcalsim.saved.inputs import file_checksums
from qcalsim.saved.sweeps import EFFORT, begun_with_own_seeds, open_sweep
from qcalsim.saved.worker_versions import version_warnings
from qcalsim.scenario.scenario import Scenario
from qcalsim.scenario.sweep import Sweep
from qcalsim.studies import pools
from qcalsim.studies.cluster import cluster_pool
from qcalsim.studies.pools import Progress, check_workers, core_count
from qcalsim.studies.sweeps import jobs, lanes
from qcalsim.studies.sweeps.dispatch import Dispatcher
from qcalsim.studies.sweeps.instances import Instances
from qcalsim.studies.sweeps.own_objects import OwnObjects
from qcalsim.studies.sweeps.own_work import OwnWork
from qcalsim.studies.sweeps.points import Point, lay_out, refuse_ignored_keys, without_sweep
from qcalsim.studies.sweeps.table import SweepResult, histogram_tables, tidy


def sweep(
    scenario: Source | Callable[[int], Source],
    out: str | os.PathLike[str] | None = None,
    *,
    over: Sweep | Mapping[str, Any] | None = None,
    simulate: bool | None = None,
    model: Model | str | None = None,
    workers: int | None = None,
    client: Any = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    allow_plugins: bool = False,
) -> SweepResult:
    """Run every point of the scenario's `[sweep]`, or of ``over``, a table of the same form.

    A swept `seed` means repeated instances, which every method meets alike; see ``means``.
    ``scenario`` may then be a function that makes an instance from its seed; it is called once for
    each. In ``over``, `schedule.allocator` and `policy` also take your own allocators and
    policies as objects.

    Work is saved in ``out`` as it arrives, and the same call carries on from there.
    ``simulate=False`` gives predictions only. It uses ``workers`` processes (by default one a
    core, once the work proves long) or else ``client``: a Dask ``Client``, or a scheduler's
    address. ``model`` is your own throughput model to judge, as for ``simulate``, or its name as
    "module:function".
    """
    own = OwnObjects()
    table = own.named(over) if isinstance(over, Sweep | Mapping) else over
    instances = None
    if callable(scenario):
        instances = Instances(scenario)
        scenario = instances.scenario(_first_seed(table))
    if table is not None:
        scenario = read_scenario(scenario, {"sweep": table})
    scenario = read_scenario(scenario, None if simulate is None else {"sweep.simulate": simulate})
    if workers is not None:
        check_workers(workers)
        if client is not None:
            raise InputError("a Dask cluster has its own workers; give workers or a scheduler")
    if _seeds(scenario.to_dict().get("sweep")) and not _begun_unpaired(out, overwrite):
        scenario = read_scenario(scenario, {"sweep.same_seed": True})
    options = workers, client, overwrite, progress, allow_plugins, model
    return run_sweep(scenario, out, *options, own=own, instances=instances)


def _seeds(table: Any) -> list[Any]:
    """The seeds that a sweep's table lists; of a span, which may be huge, only the first."""
    swept = checked(Sweep, table or {})
    spanned = [swept.spans["seed"].first] if "seed" in swept.spans else ()
    listed = (x for point in swept.points for key, x in point.items() if key.lower() == "seed")
    return [*swept.grid.get("seed", ()), *spanned, *listed]


def _first_seed(table: Any) -> int:
    if not (seeds := _seeds(table)) or not isinstance(seeds[0], int | float):
        cause = 'a function makes a scenario from each seed, so add over={"seed": range(100)}'
        raise InputError(cause)
    return int(seeds[0])


def _begun_unpaired(out: str | os.PathLike[str] | None, overwrite: bool) -> bool:
    """Before version 0.3 each point of a swept seed drew its own. Such a sweep carries on so."""
    return out is not None and not overwrite and begun_with_own_seeds(user_path(out))


def run_sweep(
    scenario: Scenario,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    client: Any = None,
    overwrite: bool = False,
    progress: Progress | None = None,
    allow_plugins: bool = False,
    model: Model | str | None = None,
    replaying: bool = False,
    own: OwnObjects | None = None,
    instances: Instances | None = None,
) -> SweepResult:
    """A saved sweep that is ``replaying`` is run as it was, even over a key with no effect."""
    table, own = scenario.sweep or Sweep(), own or OwnObjects()
    base = without_sweep(scenario)
    with locating_errors(scenario._origin):
        layout = lay_out(base, table, own)
        if not replaying:
            refuse_ignored_keys(base, layout)
    with_lanes = out is not None and table.simulate and len(layout.points) <= lanes.MOST_POINTS
    study = jobs.Study(base, table.simulate, allow_plugins, jobs.TIME_SLICE, model, own, with_lanes)
    if model and not table.simulate:
        raise InputError("a model is judged against a simulation, and this sweep has none")
    effort = _effort(study)

    with ExitStack() as stack:
        pool = None if client is None else stack.enter_context(cluster_pool(client))
        scratch = user_path(stack.enter_context(TemporaryDirectory()))
        place = scratch / "sweep" if out is None else user_path(out)
        # What stopped an earlier try may have been a point that kills its process.
        resumed = not overwrite and (place / MANIFEST).is_file()
        objects = own.methods or instances
        python = [name for name, given in (("model", model), ("objects", objects)) if given]
        opening = open_sweep(place, scenario, overwrite, python, has_instances=bool(instances))
        folder = stack.enter_context(opening)
        points = instances.given_to(layout.points, base, scratch) if instances else layout.points
        unmade = instances.failures if instances else {}
        own_work = OwnWork(study, points, folder, effort, unmade)
        own_work.check_saved()
        points = [point for point in own_work.points if point.seed not in unmade]
        todo = [p for p in points if "rows" not in folder.records.get((p.id, effort), ())]
        if model:  # it may have been edited, so the saved replications are judged again
            todo = points
        if pool is None:
            useful = max(len(todo) * (base.replications if table.simulate else 1), 2)
            patience = 0 if workers or resumed else pools.PATIENCE
            pool = stack.enter_context(
                pools.local_pool(min(workers or core_count(), useful), patience)
            )
        inputs = {} if instances else file_checksums(scenario.to_dict(), scenario._origin.folder)

        def finish(some: list[Point], where: pools.Pool) -> None:
            Dispatcher(study, some, len(points), effort, folder, inputs).run(where, progress)

        finish(todo, pool)
        again = own_work.check_workers(todo, can_redo=client is None) if pool.has_sent else []
        if again:
            finish(again, pools.Pool())
        layout = replace(layout, points=own_work.points)
        for point in (each for each in layout.points if each.seed in unmade):
            folder.add_point(point.head(effort) | jobs.failure(study, unmade[point.seed]))

        records = [folder.records[point.id, effort] for point in layout.points]
        warnings = [*folder.warnings, *version_warnings(folder.workers), *own_work.warnings]
        warnings += [text for record in records for text in record.get("warnings", ())]
        if layout.repeats:
            warnings.append(
                f"Points listed more than once are run once: {layout.repeats:,} left out."
            )
        if scenario.record != base.record:
            warnings.append("[record] is not used: a sweep keeps only its table.")
        result = SweepResult(
            layout.keys,
            table.simulate,
            scenario.seed,
            tidy(layout, records),
            tuple(dict.fromkeys(warnings)),
            len(({p.id for p in points} - {p.id for p in todo}) & {p.id for p in layout.points}),
            histogram_tables(records) if table.simulate else {},
        )
        if out is not None:
            drawn = {"points": [record.get("lanes", []) for record in records]}
            shown = {lanes.FILE: document_text(drawn)} if with_lanes else {}
            folder.finish(shown | result.files())
    return result


def _effort(study: jobs.Study) -> str:
    """A name for the settings that a point's rows depend on and its replications do not."""
    if not study.simulate:
        return "predictions"
    data = study.base.to_dict()
    del data["limits"]["points"]
    if not (study.base.precision or study.base.settles):  # a limit can then only refuse a point
        del data["limits"], data["max_replications"]
    judged_by = ("-own-model" if study.model else "") + ("-settled" if study.base.settles else "")
    return f"{Streams('effort').number([data.get(key) for key in EFFORT]):032x}"[:12] + judged_by
