"""What MkDocs needs beyond the pages: a home page, the reference, and equations as MathML."""

import ast
import html
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[2]
# Every public name that is not listed here goes on the page of models.
REFERENCE = {
    "data": ("Reading and testing data", ["read", "Captures", "gof_tests", "jolly_seber"]),
    "results": ("Fits and their results", ["CaptureResults", "Bootstrap", "GoodnessOfFit", "load"]),
    "selection": ("Sets of models", ["select", "step", "subsets", "compare", "lr_test", "ModelSet"]),
    "planning": ("Planning a survey", ["simulate", "power", "Power"]),
    "errors": (
        "Errors and warnings",
        ["DataError", "FormulaError", "CRFormulaWarning", "DataWarning", "FormulaWarning", "EstimationWarning"],
    ),
}
CELL = re.compile(r"<t[dh]>.*?</t[dh]>")
EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def public_names() -> list[str]:
    """`crformula.__all__`, read without importing the package."""
    source = (ROOT / "crformula" / "__init__.py").read_text(encoding="utf-8")
    return next(ast.literal_eval(node.value) for node in ast.parse(source).body if isinstance(node, ast.Assign))


def reference_pages() -> dict[str, str]:
    listed = {name for _, names in REFERENCE.values() for name in names} | {"__version__", "CaptureModel"}
    families = sorted(set(public_names()) - listed, key=lambda name: (name[0].isupper(), name.lower()))
    pages = {
        page: f"# {title}\n\n" + "\n".join(f"::: crformula.{name}\n" for name in names)
        for page, (title, names) in REFERENCE.items()
    }
    # The families share their methods, which are shown once.
    own_members = "    options:\n      inherited_members: false\n"
    entries = [f"::: crformula.{name}\n{own_members}" for name in families]
    pages["models"] = "\n".join(["# Models\n", *entries, "::: crformula.CaptureModel\n"])
    return pages


def on_files(files: Files, config: MkDocsConfig) -> Files:
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    files.append(File.generated(config, "index.md", content=readme.replace("](docs/", "](")))
    for page, content in reference_pages().items():
        files.append(File.generated(config, f"reference/{page}.md", content=content))
    return files


def on_page_content(content: str, **_: object) -> str:
    """Browsers set MathML themselves, so equations need no script and no font."""

    def typeset(match: re.Match[str]) -> str:
        tag, latex = match.groups()
        mathml = convert(html.unescape(latex), display="block" if tag == "div" else "inline")
        return f'<{tag} class="equation">{mathml}</{tag}>'

    # GitHub needs a bar escaped in a table, even within code, where Python-Markdown would show the backslash.
    content = CELL.sub(lambda cell: cell[0].replace(r"\|", "|"), content)
    # Docstrings announce an indented block with two colons.
    return EQUATION.sub(typeset, content).replace("::</p>", ":</p>")
