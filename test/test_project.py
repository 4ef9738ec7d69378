"""What the project says in two places must agree."""

import re
from pathlib import Path

import pytest

from estimation_nodes.catalog import DEFINITIONS
from estimation_nodes.files.parameter_files import read_parameter_file
from estimation_nodes.settings import reference_table

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
# The estimators that each page speaks for. A parameter stands on the first page that speaks for all who have it.
PARAMETER_PAGES = {name: {name} for name in DEFINITIONS if name not in ("radar", "bearings")} | {
    "radar": {"radar", "fusion"},
    "bearings": {"bearings", "fusion"},
    "tracks": {"radar", "bearings", "fusion"},
    "nodes": set(DEFINITIONS),
}


def test_every_node_is_installed_as_an_executable():
    nodes = [name for each in DEFINITIONS.values() for name in (each.executable, each.simulator.executable)]
    assert (ROOT / "cmake/executables.txt").read_text().split() == ["estimation-nodes", *nodes, "recording_player"]


@pytest.mark.parametrize("file", sorted(ROOT.glob("config/*.yaml")), ids=lambda file: file.name)
def test_each_shipped_parameter_file_loads_under_any_name(file):
    defaults = DEFINITIONS[file.stem.split("_")[0]].settings()
    parameters = read_parameter_file(file, "/any/name", defaults.parameters())
    assert parameters
    assert defaults.updated(parameters) == defaults or "These are the defaults" not in file.read_text()


def parameter_table(page):
    rows, owners = [], {}
    for name, definition in DEFINITIONS.items():
        heading, rule, *own = reference_table(definition.settings).splitlines()
        for row in own:
            owners.setdefault(row, set()).add(name)
    for row, names in owners.items():
        rows += [row] * (page == next(each for each, covered in PARAMETER_PAGES.items() if names <= covered))
    return "\n".join([heading, rule, *rows])


@pytest.mark.parametrize("page", PARAMETER_PAGES)
def test_each_parameter_stands_on_one_page_as_the_code_declares_it(page):
    found = re.findall(r"^\| Parameter \| Default .*(?:\n\|.*)*", (ROOT / f"docs/{page}.md").read_text("utf-8"), re.M)
    assert found == [parameter_table(page)], f"paste this into docs/{page}.md:\n{parameter_table(page)}"


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if page.parent.name != "tutorials" and "```python" in page.read_text("utf-8")],
    ids=lambda page: page.name,
)
def test_the_python_examples_run_and_print_what_the_page_says(page, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for example in re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
        exec(example, {})
        assert capsys.readouterr().out.splitlines() == re.findall(r"print\(.*\)  # (.*)", example)


def links(page):
    """The file and the anchor of each relative link; a link with no file is to its own page."""
    found = re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", prose(page))
    return [((page.parent / file).resolve() if file else page, anchor) for file, anchor in found]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_in_the_manual_leads_to_a_file_and_heading(page):
    assert [
        link for link in links(page) if not link[0].is_file() or (link[1] and link[1] not in anchors(link[0]))
    ] == []


def test_the_readme_links_every_page():
    assert set(PAGES[1:]) - {file for file, _ in links(PAGES[0])} == set()


def test_both_builds_state_the_version_that_the_upgrade_steps_lead_to():
    version = re.search(r"<version>(.*)</version>", (ROOT / "package.xml").read_text())[1]
    assert f'\nversion = "{version}"\n' in (ROOT / "pyproject.toml").read_text()
    assert f"## Upgrading to {version}\n" in (ROOT / "docs/install.md").read_text("utf-8")
