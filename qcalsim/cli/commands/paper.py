from typing import Annotated

import typer

from qcalsim.cli import options
from qcalsim.errors import InputError, shown


def paper(
    out: options.Out = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="5 draws of the six published sizes: under a minute.")
    ] = False,
    sizes: Annotated[
        str | None, typer.Option(metavar="N,N,...", help="The grid sizes. Default: 1 to 25.")
    ] = None,
    draws: Annotated[
        int | None, typer.Option(help="Instances of each size and range. Default: 100.")
    ] = None,
    layout: Annotated[str, typer.Option(help="Where terminals go: sides or uniform.")] = "sides",
    tie_break: Annotated[
        str,
        typer.Option(
            help="Which shortest route: breadth-first, dijkstra, bidirectional or random."
        ),
    ] = "breadth-first",
    optimiser: Annotated[
        str, typer.Option(help="NUM's solver: num, or the paper's slsqp, which is far slower.")
    ] = "num",
    seed: Annotated[int, typer.Option(help="The seed of every draw.")] = 1,
    json: options.Json = False,
    force: options.Force = False,
    workers: options.Workers = None,
    plot_format: options.PlotFormat = "png",
    quiet: options.Quiet = False,
) -> None:
    """Rerun the paper's grid study, beside its table.

    The full study takes minutes; --out saves its tables and figures.
    """
    from qcalsim.display.terminal import progress_bar
    from qcalsim.paper.study import paper_study
    from qcalsim.paper.summary import summary

    options.check_out(out, force)
    with progress_bar("Running the study", quiet) as progress:
        study = paper_study(
            quick=quick,
            sizes=None if sizes is None else _numbers(sizes),
            draws=draws,
            layout=layout,
            tie_break=tie_break,
            optimiser=optimiser,
            seed=seed,
            workers=workers,
            progress=progress,
        )

    options.deliver(study, json, quiet, out, force, summary=summary, warnings=())
    if not study.holds:
        raise typer.Exit(1)


def _numbers(text: str) -> list[int]:
    try:
        return [int(part) for part in text.replace(",", " ").split()]
    except ValueError:
        cause = f"must be whole numbers, as in 5,15,25, not {shown(text)}"
        raise InputError(cause, ("sizes",)) from None
