"""``make site``: MkDocs hooks that add the README, the course and two reports to the manual,
and turn formulas into MathML, so that the site needs no other host."""

from __future__ import annotations

import html
import re
import tempfile
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files
from nbconvert import MarkdownExporter

import qcalsim

ROOT = Path(__file__).parent.parent
# The repository holds no built report, so there the README links to its guide instead.
_HOW_TO_MAKE_IT = "docs/guides/report.md#play-with-a-sweep"
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files: Files, config: Any) -> Files:
    def add(name: str, content: str | bytes) -> None:
        files.append(File.generated(config, name, content=content))

    readme = (ROOT / "README.md").read_text("utf-8").replace(_HOW_TO_MAKE_IT, "duty-cycles.html")
    add("index.md", re.sub(r'(\]\(|src=")docs/', r"\1", readme))
    for name in ("LICENSE", "CITATION.cff", "notebooks/README.md"):
        add(name, (ROOT / name).read_text("utf-8"))
    for path in sorted((ROOT / "notebooks").glob("*.ipynb")):
        text, made = MarkdownExporter().from_filename(str(path), {"unique_key": path.stem})
        add(f"notebooks/{path.stem}.md", text.replace("<details>", "<details markdown>"))
        for name, picture in made["outputs"].items():
            add(f"notebooks/{name}", picture)
    with tempfile.TemporaryDirectory() as folder:
        qcalsim.save(qcalsim.simulate("uneven-chain", timeline=True), folder)
        add("sample-report.html", qcalsim.report(folder).read_bytes())
    with tempfile.TemporaryDirectory() as folder:
        qcalsim.sweep("duty-cycles", folder)
        add("duty-cycles.html", qcalsim.report(folder).read_bytes())
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Links are written for the repository, where the README and the course lie beside docs/."""
    markdown = markdown.replace("../notebooks/", "notebooks/").replace("](../docs/", "](../")
    return markdown.replace(".ipynb)", ".md)").replace("../README.md", "index.md")


def on_page_content(content: str, **_: Any) -> str:
    def rendered(formula: re.Match[str]) -> str:
        display = "block" if formula[1] == "div" else "inline"
        return convert(html.unescape(formula[2]), display=display)

    return _FORMULA.sub(rendered, content)
