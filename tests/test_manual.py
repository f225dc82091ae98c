"""The code in the README, the manual and the examples runs."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
STUDIES = ["mcdonald_amstrup_2001", "worthington_2018", "worthington_2019", "fewster", "coverage_study"]


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.fixture
def run_example(monkeypatch, capsys, tmp_path):
    def run(name, *arguments):
        script = ROOT / "examples" / f"{name}.py"
        monkeypatch.chdir(tmp_path)
        monkeypatch.syspath_prepend(script.parent)
        monkeypatch.setattr(sys, "argv", [str(script), *map(str, arguments)])
        runpy.run_path(str(script), run_name="__main__")
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for block in blocks(page):
        exec(compile(block, page.name, "exec"), namespace)
    assert "crf" in namespace


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([\w./-]+\.md)(?:#[\w-]+)?\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_quickstart_says_that_its_data_are_simulated(run_example):
    printed = run_example("quickstart")
    assert "SIMULATED" in printed
    assert "se Taylor" in printed


def test_quickstart_on_the_dippers(run_example, reference):
    printed = run_example("quickstart", reference / "files" / "dipper.inp")
    assert "SIMULATED" not in printed
    assert re.search(r"Animals: +294", printed)
    assert "p ~ sex" in printed


@pytest.mark.parametrize("name", STUDIES)
def test_study_runs_and_plots_alike_on_one_job_and_two(name, run_example, tmp_path):
    printed = run_example(name, "--out", tmp_path)
    assert "simulated" in printed.lower()
    assert list(tmp_path.glob("*.png"))
    # Only a process of its own sends a script's functions to the workers as a user's would.
    command = [sys.executable, ROOT / "examples" / f"{name}.py", "--out", tmp_path, "--jobs", "2"]
    shared = subprocess.run(command, capture_output=True, text=True)
    assert shared.stdout == printed, shared.stderr


def test_benchmark_runs(run_example):
    assert "|" in run_example("benchmark", "--no-peers")
