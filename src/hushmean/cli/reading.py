"""The flags that say how to read a table."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

from typer import Option

from hushmean.files.tables.reading import Reading


def _flag(kind: Any, flag: str, metavar: str, text: str) -> Any:
    return Annotated[
        kind | None, Option(flag, metavar=metavar, help=text, rich_help_panel="Reading a table")
    ]


_FLAGS = {
    "missing": _flag(
        list[str],
        "--missing",
        "MARK",
        "A gap's mark, such as -999 or COL=0; may be repeated.",
    ),
    "header": _flag(int, "--header", "LINE", "The header's line, counted from 1; 0 for none."),
    "decimal_mark": _flag(str, "--decimal-mark", ".|,", "The mark before the decimals."),
    "sheet": _flag(
        str, "--sheet", "NAME", "The workbook's sheet. Default: the first with a table."
    ),
    "where": _flag(
        list[str],
        "--where",
        "COL=VALUE",
        "Keep only these rows, or with COL!=VALUE leave them out; may be repeated.",
    ),
    "rename": _flag(
        list[str], "--rename", "OLD=NEW", "Read a column under another name; may be repeated."
    ),
    "totals": _flag(
        str, "--totals", "keep|skip", "Count, or leave out, every row that looks like a total."
    ),
    "encoding": _flag(str, "--encoding", "NAME", "A text file's encoding, such as cp1250."),
    "separator": _flag(str, "--separator", "CHAR", "What parts the cells; or tab, or space."),
}


def with_reading(command: Callable[..., None]) -> Callable[..., None]:
    """Turn a command's keyword `reading` into the READING flags."""

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        reading = Reading.of(**{key: arguments.pop(key) for key in _FLAGS})
        command(**arguments, reading=reading)

    keyword = inspect.Parameter.KEYWORD_ONLY
    own = inspect.signature(command).parameters
    parameters = [p.replace(kind=keyword) for name, p in own.items() if name != "reading"] + [
        inspect.Parameter(key, keyword, default=None, annotation=annotation)
        for key, annotation in _FLAGS.items()
    ]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
    return wrapper
