import ast
from pathlib import Path

import pytest

import crformula as crf

PACKAGE = Path(crf.__file__).parent
MAY_IMPORT = {
    "data": set(),
    "files": {"data"},
    "formula": set(),
    "engine": set(),
    "inference": {"data", "engine"},
    "results": {"data", "formula", "engine", "inference"},
    "models": {"data", "formula", "engine", "inference", "results"},
}


def imports(folder):
    for path in (PACKAGE / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_run_one_way(folder):
    names = [name.split(".") for name in imports(folder)]
    inside = {name[1] for name in names if name[0] == "crformula" and len(name) > 1}
    assert inside & MAY_IMPORT.keys() <= MAY_IMPORT[folder] | {folder}
    assert folder == "formula" or not {name[0] for name in names} & {"formulaic", "patsy"}


def test_every_public_name_is_documented():
    assert [name for name in crf.__all__ if name != "__version__" and not getattr(crf, name).__doc__] == []
    assert (PACKAGE / "py.typed").exists()
