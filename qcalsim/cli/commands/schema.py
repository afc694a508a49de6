from qcalsim.cli import options


def schema() -> None:
    """Print the scenario's JSON Schema, for an editor."""
    from qcalsim.loading.schema import json_schema

    options.print_json(json_schema())
