"""Run the examples in the manual, each page in an empty folder.

A ``toml`` block whose first line is a comment with a file name is saved under it; with "add to"
before the name it is appended. A ``csv`` block becomes pulse.csv. ``python`` blocks share one
namespace, and a comment after a ``print`` must be what it prints. ``sh`` blocks hold ``gabrs``
commands. ``console`` blocks, which install or take minutes, and ``py`` blocks, which need a
cluster, are not run.
"""

import re
import shlex
from pathlib import Path

import jupytext
import pytest
from nbclient import NotebookClient
from support import ROOT, gabrs

import gabrs_qutip as gq

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|toml|sh|csv)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(text_of(p))], ids=lambda p: p.name
)
def test_examples(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for language, code in BLOCK.findall(text_of(page)):
        if language == "toml":
            add, name = re.match(r"# (add to )?(\S+\.toml)\n", code).groups()
            with Path(name).open("a" if add else "w", encoding="utf-8") as file:
                file.write(code)
            gq.load_experiment(name)
        elif language == "csv":
            Path("pulse.csv").write_text(code)
        elif language == "python":
            exec(compile(code, str(page), "exec"), namespace)
            printed = capsys.readouterr().out.splitlines()
            for promised in re.findall(r"^print\(.*\)  # (.*)$", code, re.MULTILINE):
                assert promised in printed
        else:
            for line in code.replace("\\\n", " ").splitlines():
                program, *arguments = shlex.split(line, comments=True)
                result = gabrs(*arguments)
                assert (program, result.exit_code) == ("gabrs", 0), result.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#]+)", text_of(page))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_every_page_is_on_the_front_page():
    listed = re.findall(r"^\| \[.*?\]\((\S+)\)", text_of(ROOT / "docs" / "index.md"), re.MULTILINE)
    pages = [str(page.relative_to(ROOT / "docs")) for page in (ROOT / "docs").rglob("*.md")]
    assert sorted([*listed, "index.md"]) == sorted(pages)


@pytest.mark.parametrize("path", sorted(ROOT.glob("docs/notebooks/*.md")), ids=lambda p: p.stem)
def test_notebooks_run_and_show_their_pictures(path, tmp_path):
    notebook = jupytext.read(path)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        # An error while a value shows itself does not fail its cell.
        assert not [o for o in cell.outputs if "traceback" in o or o.get("name") == "stderr"]
        shown = [output.get("data", {}) for output in cell.outputs]
        drawn = re.findall(r"^(?:ax = )?\S+\.(?:plot|bloch)\(|journal_figure", cell.source, re.M)
        assert sum("image/png" in data for data in shown) == len(drawn), cell.source
        if re.search(r"\n\w+$", cell.source):
            assert "<table" in next(data["text/html"] for data in shown if "text/html" in data)


def test_every_public_name_is_in_the_api_page():
    page = text_of(ROOT / "docs" / "api.md")
    assert [name for name in gq.__all__ if not re.search(rf"`{name}\b", page)] == []
