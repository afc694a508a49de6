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
    from qcalsim.studies import planning
    from qcalsim.studies.saving import save
    from qcalsim.views.plan_table import show_plan
    from qcalsim.views.terminal import warn

    loaded = options.open_scenario(scenario, settings, seed, out, force)
    plan = planning.allocate(loaded, allow_plugins=allow_plugins)
    if out:
        save(plan, out, overwrite=force)
    if not quiet:
        warn(plan.system.warnings)
    if json:
        options.print_json(plan.to_dict())
    elif not quiet:
        show_plan(plan)
        options.say_saved(out)
