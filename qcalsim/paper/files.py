"""The paper's study as a folder of tables and figures."""

from __future__ import annotations

from qcalsim.basics.plain_data import frame
from qcalsim.display.plots.files import plot_files
from qcalsim.io.folders import Files, csv_text, document_text
from qcalsim.loading.bundled import bundled_paths
from qcalsim.paper import plots as paper_plots
from qcalsim.paper import two_link_plots
from qcalsim.paper.study import PaperStudy
from qcalsim.paper.summary import study_markdown
from qcalsim.studies.planning import allocate


def study_files(study: PaperStudy) -> Files:
    """The study's tables, as CSV and Markdown, and the paper's figures."""
    two = allocate(bundled_paths()["two-link"])
    plots = {
        "throughput": paper_plots.plot_paper_throughput(study),
        "fidelity": paper_plots.plot_paper_fidelity(study),
        "against-qlo": paper_plots.plot_paper_table(study),
        "shared-clock": paper_plots.plot_paper_clocks(study),
        "two-link-region": two_link_plots.plot_allowed_region(two),
        "two-link-boundary": two_link_plots.plot_boundary(two),
        "two-link-heat-f": two_link_plots.plot_heat_map(two, space="F"),
        "two-link-heat-l": two_link_plots.plot_heat_map(two, space="L"),
    }
    return {
        "summary.json": document_text(study.to_dict()),
        "comparison.md": study_markdown(study),
        "table.csv": csv_text(study.table),
        "sensitivity.csv": csv_text(frame(study.sensitivity_rows)),
        "means.csv": csv_text(frame(study.mean_rows)),
        "simulated.csv": csv_text(frame(study.simulated_rows)),
        "instances.csv": csv_text(study.instances),
        "paths.csv": csv_text(study.paths.round(8)),
        **plot_files(plots),
    }
