"""The code in the README, the manual and the examples runs, and gives the outputs and figures shown."""

import base64
import json
import re
import runpy
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

ROOT = Path(__file__).parents[1]
outputs = SimpleNamespace(**runpy.run_path(str(ROOT / "docs" / "tools" / "outputs.py")))
PAGES = outputs.PAGES
STALE = "The manual is out of date. Run python docs/tools/outputs.py, and read the prose beside what changes."
STUDIES = ["mcdonald_amstrup_2001", "worthington_2018", "worthington_2019", "fewster", "coverage_study"]
STUDIES += ["random_effects_study"]


def has_code(page):
    return "```python" in page.read_text(encoding="utf-8")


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


@pytest.mark.parametrize("page", [page for page in PAGES if has_code(page)], ids=lambda page: page.name)
def test_page_runs_and_shows_what_it_gives(page):
    checked = 0
    for block, shown in outputs.run_page(page):
        if block["output"] is not None:
            assert outputs.agree(block["output"], shown.text), f"{STALE}\n{shown.text}"
            checked += 1
        if block["image"]:
            assert outputs.shows((page.parent / block["image"]).read_bytes(), shown.figure), STALE
            checked += 1
    assert checked == len(re.findall(r"^```output|^!\[", page.read_text(encoding="utf-8"), re.MULTILINE))


def test_notebook_runs_and_shows_what_it_gives():
    for cell, shown in outputs.run_notebook(json.loads(outputs.NOTEBOOK.read_text(encoding="utf-8"))):
        text = "".join(line for output in cell["outputs"] for line in output.get("text", []))
        pictures = [base64.b64decode(output["data"]["image/png"]) for output in cell["outputs"] if "data" in output]
        assert outputs.agree(text, shown.text), f"{STALE}\n{shown.text}"
        assert len(pictures) == (shown.figure is not None), STALE
        assert all(outputs.shows(picture, shown.figure) for picture in pictures), STALE


@pytest.mark.parametrize(
    ("fresh", "agrees"),
    [
        ("phi    0.613  12\n=====", True),
        ("phi 0.620 12", False),
        ("phi 0.612 13", False),
        ("p 0.612 12", False),
        ("phi 0.612", False),
        ("phi NaN 12", False),
    ],
)
def test_outputs_may_differ_only_in_layout_and_last_decimals(fresh, agrees):
    assert outputs.agree("phi 0.612 12", fresh) == agrees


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


def test_misread_study_runs(run_example):
    assert "ht, joint" in run_example("misread_study", 1)


def test_benchmark_of_deaths_runs(run_example):
    assert run_example("benchmark_deaths").count("simulated") == 5


def test_benchmark_of_random_effects_runs(run_example):
    assert "(1|site)" in run_example("benchmark_random")


def test_benchmark_runs(run_example):
    assert "|" in run_example("benchmark", "--no-peers")
