"""A sweep from start to finish."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import ExitStack
from tempfile import TemporaryDirectory
from typing import Any

from qcalsim.analysis.checks import Model
from qcalsim.basics.streams import Streams
from qcalsim.errors import InputError
from qcalsim.io.folders import MANIFEST, checksum
from qcalsim.io.text import user_path
from qcalsim.loading.error_places import locating_errors
from qcalsim.loading.scenarios import Source, read_scenario
from qcalsim.saved.inputs import input_files
from qcalsim.saved.sweeps import EFFORT, open_sweep
from qcalsim.saved.worker_versions import version_warnings
from qcalsim.scenario.scenario import Record, Scenario
from qcalsim.scenario.sweep import Sweep
from qcalsim.studies import pools
from qcalsim.studies.cluster import cluster_pool
from qcalsim.studies.pools import Progress, check_workers, core_count
from qcalsim.studies.sweeps import jobs
from qcalsim.studies.sweeps.dispatch import Dispatcher
from qcalsim.studies.sweeps.points import lay_out, refuse_ignored_keys
from qcalsim.studies.sweeps.table import SweepResult, histogram_tables, tidy


def sweep(
    scenario: Source,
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

    Work is saved in ``out`` as it arrives, and the same call carries on from there.
    ``simulate=False`` gives predictions only. It uses ``workers`` processes (by default one a
    core, once the work proves long) or else ``client``: a Dask ``Client``, or a scheduler's
    address. ``model`` is your own throughput model to judge, as for ``simulate``, or its name as
    "module:function".
    """
    if over is not None:
        scenario = read_scenario(scenario, {"sweep": over})
    scenario = read_scenario(scenario, None if simulate is None else {"sweep.simulate": simulate})
    if workers is not None:
        check_workers(workers)
        if client is not None:
            raise InputError("a Dask cluster has its own workers; give workers or a scheduler")
    return run_sweep(scenario, out, workers, client, overwrite, progress, allow_plugins, model)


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
) -> SweepResult:
    """A saved sweep that is ``replaying`` is run as it was, even over a key with no effect."""
    table = scenario.sweep or Sweep()
    base = scenario.model_copy(update={"sweep": None, "record": Record()})
    with locating_errors(scenario._origin):
        layout = lay_out(base, table)
        if not replaying:
            refuse_ignored_keys(base, layout)
    study = jobs.Study(base, table.simulate, allow_plugins, jobs.TIME_SLICE, model)
    if model and not table.simulate:
        raise InputError("a model is judged against a simulation, and this sweep has none")
    effort = _effort(study)

    with ExitStack() as stack:
        pool = None if client is None else stack.enter_context(cluster_pool(client))
        place = user_path(stack.enter_context(TemporaryDirectory()) if out is None else out)
        # What stopped an earlier try may have been a point that kills its process.
        resumed = not overwrite and (place / MANIFEST).is_file()
        folder = stack.enter_context(open_sweep(place, scenario, overwrite, bool(model)))
        todo = [p for p in layout.points if "rows" not in folder.records.get((p.id, effort), ())]
        if model:  # it may have been edited, so the saved replications are judged again
            todo = list(layout.points)
        if pool is None:
            useful = max(len(todo) * (base.replications if table.simulate else 1), 2)
            patience = 0 if workers or resumed else pools.PATIENCE
            pool = stack.enter_context(
                pools.local_pool(min(workers or core_count(), useful), patience)
            )
        inputs = {name: checksum(content) for name, content in input_files(scenario).items()}
        Dispatcher(study, todo, len(layout.points), effort, folder, inputs).run(pool, progress)

        records = [folder.records[point.id, effort] for point in layout.points]
        warnings = [*folder.warnings, *version_warnings(folder.workers)]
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
            len(layout.points) - len(todo),
            histogram_tables(records) if table.simulate else {},
        )
        if out is not None:
            folder.finish(result.files())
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
