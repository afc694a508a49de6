"""The manual's examples run, its links lead somewhere, and its reference is current."""

import json
import re
import shlex
import tomllib
from pathlib import Path

import jsonschema
import matplotlib.pyplot as plt
import pytest

import qcalsim
from qcalsim.loading.bundled import bundled_paths
from qcalsim.loading.scenarios import read_scenario
from qcalsim.loading.schema import json_schema
from tests.helpers import ROOT
from tools.reference import FOLDER, pages

GENERATED = ("api", "commands", "keys")
WRITTEN = [page for page in (ROOT / "docs").rglob("*.md") if page.stem not in GENERATED]
PAGES = [ROOT / "README.md", *sorted(WRITTEN)]
BLOCK = re.compile(r"^```(python|sh|toml|csv)\n(.*?)^```", re.MULTILINE | re.DOTALL)
# SeQUeNCe is no dependency. Its example is only compiled here; benchmarks/sequence_link.py runs it.
NEEDS_SEQUENCE = re.compile(r"^from sequence\b", re.MULTILINE)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def run_commands(cli, text):
    """Each ``qcalsim`` line must succeed, unless its comment says ``exits N``.

    One that takes minutes or needs a cluster only has its options checked.
    """
    for line in text.replace("\\\n", " ").splitlines():
        words = shlex.split(line, comments=True)
        if words[:1] == ["qcalsim"]:
            words += ["--help"] * bool(re.search("#.*minute|--scheduler", line))
            target = words.pop() if ">" in words else None
            outcome = cli(*(word for word in words[1:] if word != ">"))
            status = re.search(r"#.*exits (?:with )?(\d)", line)
            assert outcome.status == (int(status[1]) if status else 0), f"{line}\n{outcome.err}"
            if target:
                Path(target).write_text(outcome.out, "utf-8")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda p: p.name
)
def test_examples_run(page, cli, tmp_path, monkeypatch):
    names = {"__name__": "example"}
    step_by_step = page.stem in ("key", "logs-to-controller", "paper-figure", "upgrade")
    for language in ("python", "sh"):  # elsewhere each starts in an empty folder
        (tmp_path / language).mkdir()
    for language, text in BLOCK.findall(page.read_text("utf-8")):
        monkeypatch.chdir(
            tmp_path / ("python" if language == "python" and not step_by_step else "sh")
        )
        if language == "python":
            if name := re.match(r"# (\S+\.py)\n", text):  # a plug-in, which commands may name
                (tmp_path / "sh" / name[1]).write_text(text, "utf-8")
            code = compile(text, page.name, "exec")
            if not NEEDS_SEQUENCE.search(text):
                exec(code, names)
        elif language == "sh":
            run_commands(cli, text)
        else:
            if language == "toml":
                read_scenario(tomllib.loads(text))
            if name := re.match(r"# (\S+\.(toml|csv))\n", text):
                Path(name[1]).write_text(text, "utf-8")
    plt.close("all")


def test_the_sequence_guide_reads_the_simulated_fidelity_from_the_log():
    names = {}
    exec(BLOCK.findall((ROOT / "docs/guides/sequence.md").read_text("utf-8"))[0][1], names)
    simulation = qcalsim.Simulation(qcalsim.allocate(names["scenario"]))
    for seconds in range(1, 600, 7):
        simulation.run_until(seconds)
        link = simulation.links[0]
        expected = pytest.approx(link.fidelity) if link.state == "active" else None
        assert names["fidelity_at"](seconds) == expected


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [
        page.name for page in PAGES[1:] if page.relative_to(ROOT).as_posix() not in readme
    ] == []


def test_the_reference_is_current():
    """If this fails, run ``make docs``."""
    made = pages()
    assert {name: (FOLDER / name).read_text("utf-8") for name in made} == made
    assert "|  |" not in made["keys.md"] + made["commands.md"], "a key or option has no description"
    assert not re.search(r"^\w+\(\w+: '", made["api.md"], re.MULTILINE), "a class has no docstring"


def test_the_published_schema_knows_every_key_and_checks_scenarios():
    published = json.loads((FOLDER / "scenario.schema.json").read_text("utf-8"))

    def keys(schema):
        tables = {"": schema, **schema["$defs"]}
        return {name: sorted(table.get("properties", ())) for name, table in tables.items()}

    assert keys(published) == keys(json_schema())
    checker = jsonschema.Draft202012Validator(published)
    for name, path in bundled_paths().items():
        checker.validate(tomllib.loads(path.read_text("utf-8")))
        checker.validate(qcalsim.allocate(name).system.scenario.to_dict())
    for wrong in ({"sede": 1}, {"link": {"success": 1.5}}, {"link": {"fidelity": 0.2}}):
        assert not checker.is_valid(wrong)
