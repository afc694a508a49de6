from qcalsim.cli import options


def allocate(
    scenario: options.ScenarioName,
    json: options.Json = False,
    out: options.Out = None,
    force: options.Force = False,
    settings: options.Settings = None,
    seed: options.Seed = None,
    quiet: options.Quiet = False,
    allow_plugins: options.AllowPlugins = False,
) -> None:
    """Show the plan and its predictions, with no simulation."""
    from qcalsim.display.terminal import progress_bar
    from qcalsim.studies import planning

    loaded = options.open_scenario(scenario, settings, seed, out, force)
    with progress_bar("Planning", quiet):
        plan = planning.allocate(loaded, allow_plugins=allow_plugins)

    options.deliver(plan, json, quiet, out, force)
