"""Run the manual's code, and rewrite the outputs and figures that it shows: python docs/tools/outputs.py [PAGE ...]

A block of Python shows what it printed if an `output` block comes next, and what it drew if an image comes next.
An output with a line `...` is an excerpt: it keeps the paragraphs whose first lines it has.
The notebook's cells show everything. tests/test_manual.py checks that all of them are still true.
"""

import base64
import contextlib
import io
import json
import re
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot
from matplotlib.figure import Figure
from PIL import Image, PngImagePlugin

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOK = ROOT / "examples" / "tour.ipynb"
BLOCK = re.compile(
    r"^```python\n(?P<code>.*?)^```\n(?:\n```output\n(?P<output>.*?)^```\n)?(?:\n!\[[^\]]*\]\((?P<image>[^)]+)\))?",
    re.DOTALL | re.MULTILINE,
)
NUMBER = re.compile(r"(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)")
# Rules, pandas' names of types, and a confounded value, which is arbitrary.
IGNORED = re.compile(r"[-=]{3,}|dtype: \w+|[-\d.]+(?=( +NaN)+ +confounded)")
DISPLAY = {"display.width": 120, "display.max_columns": 20, "display.precision": 3, "display.max_colwidth": 60}


@dataclass
class Shown:
    """What one block of code printed, and the last figure that it drew."""

    text: str
    figure: Figure | None


def run(blocks: list[str], name: str) -> Iterator[Shown]:
    """Run the blocks in turn, in one namespace and an empty folder."""
    namespace: dict[str, object] = {}
    with tempfile.TemporaryDirectory() as folder:
        for code in blocks:
            with (
                contextlib.chdir(folder),
                contextlib.redirect_stdout(io.StringIO()) as printed,
                pd.option_context(*(part for option in DISPLAY.items() for part in option)),
                pyplot.rc_context({"figure.figsize": (6.4, 3.6)}),
            ):
                exec(compile(code, name, "exec"), namespace)
            text = "".join(f"{line.rstrip()}\n" for line in printed.getvalue().rstrip().splitlines())
            yield Shown(text, pyplot.gcf() if pyplot.get_fignums() else None)
            pyplot.close("all")


def describe(figure: Figure) -> str:
    """A figure's words and the values that it draws. Unlike its pixels, they do not depend on matplotlib."""
    parts = []
    for ax in figure.axes:
        legend = ax.get_legend()
        parts += [ax.get_title(), ax.get_xlabel(), ax.get_ylabel(), *(text.get_text() for text in ax.texts)]
        parts += [text.get_text() for text in legend.get_texts()] if legend else []
        drawn = [line.get_xydata() for line in ax.lines]
        drawn += [image.get_array() for image in ax.images]
        for values in drawn:
            finite = np.ma.masked_invalid(values).compressed()
            parts += [f"{finite.mean():.3f} {finite.std():.3f}"] if finite.size else []
    return "\n".join(parts)


def as_png(figure: Figure) -> bytes:
    """A small picture, which carries its own description."""
    full, small, notes = io.BytesIO(), io.BytesIO(), PngImagePlugin.PngInfo()
    figure.savefig(full, dpi=110)
    notes.add_text("Description", describe(figure))
    picture = Image.open(full).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    picture.save(small, "png", optimize=True, pnginfo=notes)
    return small.getvalue()


def shows(png: bytes, figure: Figure) -> bool:
    return agree(Image.open(io.BytesIO(png)).info["Description"], describe(figure))


def excerpt(shown: str, fresh: str) -> str:
    """As much of a fresh output as the page shows."""
    if "..." not in shown.splitlines():
        return fresh
    titles = {paragraph.partition("\n")[0] for paragraph in shown.split("\n\n")}
    kept = [part if part.partition("\n")[0] in titles else "..." for part in fresh.rstrip().split("\n\n")]
    return "\n\n".join(part for part, _ in groupby(kept)) + "\n"


def agree(shown: str, fresh: str) -> bool:
    """Whether two outputs are the same, but for layout and the last digit of a decimal."""
    old, new = (NUMBER.split(IGNORED.sub(" ", text)) for text in (shown, excerpt(shown, fresh)))
    if ["".join(words.split()) for words in old[::2]] != ["".join(words.split()) for words in new[::2]]:
        return False
    return all(_close(first, second) for first, second in zip(old[1::2], new[1::2], strict=True))


def _close(shown: str, fresh: str) -> bool:
    digits, _, exponent = shown.partition("e")
    decimals = len(digits.partition(".")[2])
    last_digit = 10.0 ** (int(exponent or 0) - decimals) if decimals else 0
    return abs(float(shown) - float(fresh)) <= 2.5 * last_digit + 5e-4 * abs(float(shown))


def run_page(page: Path) -> Iterator[tuple[re.Match[str], Shown]]:
    blocks = list(BLOCK.finditer(page.read_text(encoding="utf-8")))
    return zip(blocks, run([block["code"] for block in blocks], page.name), strict=True)


def run_notebook(notebook: dict) -> Iterator[tuple[dict, Shown]]:
    cells = [cell for cell in notebook["cells"] if cell["cell_type"] == "code"]
    return zip(cells, run(["".join(cell["source"]) for cell in cells], NOTEBOOK.name), strict=True)


def rewrite_page(page: Path) -> None:
    text, pieces, done = page.read_text(encoding="utf-8"), [], 0
    for block, shown in run_page(page):
        if block["output"] is not None:
            pieces += [text[done : block.start("output")], excerpt(block["output"], shown.text)]
            done = block.end("output")
        if block["image"]:
            (page.parent / block["image"]).write_bytes(as_png(shown.figure))
    page.write_text("".join([*pieces, text[done:]]), encoding="utf-8")


def rewrite_notebook() -> None:
    notebook = json.loads(NOTEBOOK.read_text(encoding="utf-8"))
    for count, (cell, shown) in enumerate(run_notebook(notebook), 1):
        cell.update(execution_count=count, outputs=[])
        if shown.text:
            cell["outputs"].append({"name": "stdout", "output_type": "stream", "text": shown.text.splitlines(True)})
        if shown.figure:
            picture = {"image/png": base64.b64encode(as_png(shown.figure)).decode()}
            cell["outputs"].append({"data": picture, "metadata": {}, "output_type": "display_data"})
    NOTEBOOK.write_text(json.dumps(notebook, indent=1) + "\n", encoding="utf-8")


def shows_results(page: Path) -> bool:
    blocks = BLOCK.finditer(page.read_text(encoding="utf-8"))
    return any(block["output"] is not None or block["image"] for block in blocks)


if __name__ == "__main__":
    pyplot.switch_backend("agg")
    for path in [Path(name).resolve() for name in sys.argv[1:]] or [*filter(shows_results, PAGES), NOTEBOOK]:
        print(path.relative_to(ROOT))
        if path == NOTEBOOK:
            rewrite_notebook()
        else:
            rewrite_page(path)
