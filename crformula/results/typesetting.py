"""A statsmodels `Summary` whose labels stay text in HTML and LaTeX."""

import html
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

WIDTH = 80
_LATEX = {
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "|": r"\textbar{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}


class Block(NamedTuple):
    """One table of text. `aligns` has an l or an r for each column."""

    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    aligns: str


def _latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text)


class CaptureSummary(Summary):
    def __init__(self, blocks: Sequence[Block], notes: Sequence[str]) -> None:
        super().__init__()
        self._blocks, self._notes = blocks, notes
        self.tables = [
            SimpleTable([list(row) for row in block.rows], list(block.headers) or None, title=block.title)
            for block in blocks
        ]
        wrapped = (
            textwrap.fill(note, WIDTH, initial_indent=f"[{at}] ", subsequent_indent="    ")
            for at, note in enumerate(notes, 1)
        )
        self.extra_txt = "Warnings and notes:\n" + "\n".join(wrapped) if notes else None

    def as_text(self) -> str:
        lines: list[str] = []
        for block in self._blocks:
            rows = [block.headers, *block.rows] if block.headers else block.rows
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            gap = " " * min(max((WIDTH - sum(widths)) // max(len(widths) - 1, 1), 2), 4)
            pads = [str.ljust if align == "l" else str.rjust for align in block.aligns]
            padded = ((pad(cell, width) for pad, cell, width in zip(pads, row, widths, strict=True)) for row in rows)
            cells = [gap.join(row).rstrip() for row in padded]
            if block.headers:
                cells.insert(1, "-" * WIDTH)
            lines += [block.title, "=" * WIDTH, *cells, ""]
        return "\n".join([*lines, self.extra_txt or ""]).rstrip()

    def as_html(self) -> str:
        def line(tag: str, cells: Sequence[str], aligns: str) -> str:
            sides = ("left" if align == "l" else "right" for align in aligns)
            tagged = (
                f'<{tag} style="text-align:{side}">{html.escape(cell)}</{tag}>'
                for cell, side in zip(cells, sides, strict=False)
            )
            return f"<tr>{''.join(tagged)}</tr>"

        parts = []
        for title, headers, rows, aligns in self._blocks:
            body = [line("th", headers, aligns)] * bool(headers) + [line("td", row, aligns) for row in rows]
            parts += [
                f'<table class="simpletable">\n<caption>{html.escape(title)}</caption>',
                *body,
                "</table>",
            ]
        return "\n".join(parts + [f"<p>[{at}] {html.escape(note)}</p>" for at, note in enumerate(self._notes, 1)])

    def as_latex(self) -> str:
        """Tables that need the booktabs package, as statsmodels' own do."""
        parts = []
        for title, headers, rows, aligns in self._blocks:
            lines = [" & ".join(map(_latex, row)) + r" \\" for row in (headers, *rows) if row]
            if headers:
                lines.insert(1, r"\midrule")
            parts += [
                r"\begin{center}",
                rf"\textbf{{{_latex(title)}}}\\*[2pt]",
                rf"\begin{{tabular}}{{{aligns}}}",
                r"\toprule",
            ]
            parts += [*lines, r"\bottomrule", r"\end{tabular}", r"\end{center}"]
        return "\n".join(parts + [f"\n\\noindent {_latex(f'[{at}] {note}')}" for at, note in enumerate(self._notes, 1)])

    def _repr_latex_(self) -> None:
        """Notebooks then show the HTML; MathJax cannot set tables."""
