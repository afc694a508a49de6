from qcalsim.cli import options


def report(
    folder: options.SavedFolder,
    json: options.Json = False,
    quiet: options.Quiet = False,
) -> None:
    """Write DIR/report.html, one offline page.

    DIR is a saved run, comparison, sweep, advice, plan, fit, tuning or schedule.
    """
    from qcalsim.display.report.page import write_report
    from qcalsim.display.terminal import say, warn

    path, page = write_report(folder)
    size, warnings = path.stat().st_size, [page.cut] if page.cut else []
    if not quiet:
        warn(warnings)
    if json:
        head = {"report": str(path), "kind": page.subject, "bytes": size}
        options.print_json({**head, "headline": page.headline, "warnings": warnings})
    elif not quiet:
        say(" ".join([page.headline, *page.summary]))
        say(f"Wrote {path} ({size / 1000:,.0f} kB). Open it in any browser.")
