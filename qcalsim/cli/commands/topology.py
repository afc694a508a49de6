from functools import partial
from typing import Annotated

import typer

from qcalsim.cli import options


def topology(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="A topology file, or a name in topohub.")
    ],
    everything: Annotated[bool, typer.Option("--all", help="List every link and node.")] = False,
    json: options.Json = False,
    settings: options.Settings = None,
    quiet: options.Quiet = False,
) -> None:
    """Show what a topology file reads as.

    It may be GraphML, GML, node-link or SeQUeNCe JSON, SNDlib's native format or XML, an edge list
    or a distance matrix. --set takes the keys of [network], as in --set network.length_unit=m.
    """
    from qcalsim.display.summaries.topology import summary
    from qcalsim.studies.topology import read_topology

    network = read_topology(file, options.overrides(settings, None))
    options.deliver(network, json, quiet, summary=partial(summary, everything=everything))
