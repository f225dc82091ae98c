"""A statsmodels `Summary` whose labels stay text in HTML, LaTeX and spreadsheets."""

import csv
import html
import io
import re
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

WIDTH = 80
_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*(?:e[-+]?[0-9]+)?)?")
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


def _as_html(block: Block) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        sides = ("left" if align == "l" else "right" for align in block.aligns)
        tagged = (
            f'<{tag} style="text-align:{side}">{html.escape(cell)}</{tag}>'
            for cell, side in zip(cells, sides, strict=False)
        )
        return f"<tr>{''.join(tagged)}</tr>"

    lines = [f'<table class="simpletable">\n<caption>{html.escape(block.title)}</caption>']
    if block.headers:
        lines.append(line("th", block.headers))
    return "\n".join([*lines, *(line("td", row) for row in block.rows), "</table>"])


def _inert(cell: str) -> str:
    """A cell that no spreadsheet takes for a formula: a leading apostrophe marks it as text."""
    bare = cell.strip()
    return f"'{bare}" if bare.startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(bare) else bare


def _as_csv(rows: Iterable[Sequence[str]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_ALL).writerows(map(_inert, row) for row in rows)
    return text.getvalue()


class _Table(SimpleTable):
    """statsmodels' table, whose own HTML and CSV would pass labels on as they are."""

    block: Block

    @classmethod
    def of(cls, block: Block) -> "_Table":
        table = cls([list(row) for row in block.rows], list(block.headers) or None, title=block.title)
        table.block = block
        return table

    def as_html(self, **formats: Any) -> str:
        return _as_html(self.block)

    def as_csv(self, **formats: Any) -> str:
        return _as_csv(row for row in ([self.block.title], self.block.headers, *self.block.rows) if row)


class CaptureSummary(Summary):
    def __init__(self, blocks: Sequence[Block], notes: Sequence[str]) -> None:
        super().__init__()
        self._blocks, self._notes = blocks, notes
        self.tables = [_Table.of(block) for block in blocks]
        wrapped = (
            textwrap.fill(note, WIDTH, initial_indent=f"[{at}] ", subsequent_indent="    ")
            for at, note in enumerate(notes, 1)
        )
        self._notes_as_text = "Warnings and notes:\n" + "\n".join(wrapped) if notes else ""
        self.extra_txt = self._notes_as_text or None

    def add_extra_txt(self, etext: str | Iterable[str]) -> None:
        """Add lines at the end, in every format. The warnings stay."""
        lines = [etext] if isinstance(etext, str) else list(etext)
        self.extra_txt = "\n".join([self.extra_txt, *lines] if self.extra_txt else lines) or None

    def _paragraphs(self) -> list[str]:
        """`extra_txt`, which a user may have changed, with the numbered notes unwrapped."""
        text, notes = self.extra_txt or "", []
        if text.startswith(self._notes_as_text):
            text = text.removeprefix(self._notes_as_text)
            notes = [f"[{at}] {note}" for at, note in enumerate(self._notes, 1)]
        return notes + [line for line in text.splitlines() if line.strip()]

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
        notes = [f"<p>{html.escape(text)}</p>" for text in self._paragraphs()]
        return "\n".join([*map(_as_html, self._blocks), *notes])

    def as_csv(self) -> str:
        """The tables one below another, and then the notes."""
        parts = [table.as_csv() for table in self.tables]
        if paragraphs := self._paragraphs():
            notes = (re.sub(r"^\[\d+\] ", "", text) for text in paragraphs)
            parts.append(_as_csv([["Warnings and notes:"], *([note] for note in notes)]))
        return "\n".join(parts)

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
        return "\n".join(parts + [f"\n\\noindent {_latex(text)}" for text in self._paragraphs()])

    def _repr_latex_(self) -> None:
        """Notebooks then show the HTML; MathJax cannot set tables."""
