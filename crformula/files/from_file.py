"""A file of any format, as a table."""

from typing import Any

from crformula.errors import DataError
from crformula.files.layouts.headed import is_headed, read_headed
from crformula.files.layouts.inp import is_inp, read_inp, warn_of_repeated_tags
from crformula.files.layouts.mark_blocks import has_blocks, read_blocks
from crformula.files.layouts.notes import from_comment
from crformula.files.options import Options
from crformula.files.text.delimited import to_grid
from crformula.files.text.grid import to_table
from crformula.files.text.source import decode, load, without_comments
from crformula.files.text.table import Table
from crformula.files.text.workbook import is_workbook, read_workbook


def from_file(source: Any, options: Options) -> tuple[Table, Options]:
    """The table, and the options with any that the file itself settles."""
    content, name = load(source)
    if isinstance(content, bytes) and is_workbook(content):
        options.refuse(["delimiter", "encoding"], f"{name} is a workbook")
        return read_workbook(content, name, options), options
    options.refuse(["sheet"], f"{name} is text, not a workbook")
    text = decode(content, name, options.encoding)
    del content  # A large file should not be held twice.
    try:
        bare = without_comments(text, name)
    except DataError:
        # In an ordinary table, /* may be part of a cell.
        start = text.partition("/*")[0]
        if not start.strip() or is_headed(start) or is_inp(start, options):
            raise
        bare = text
    if is_headed(bare):
        return read_headed(bare, name, options)
    if has_blocks(bare):
        return read_blocks(bare, name, options, from_comment(text, name))
    if is_inp(bare, options):
        warn_of_repeated_tags(text, name)
        return read_inp(bare, name, options, from_comment(text, name))
    return to_table(to_grid(bare if text.lstrip().startswith("/*") else text, name, options), options), options
