"""The kinds of file that a figure can be."""

import os
from pathlib import Path
from typing import Literal, TypeAlias, cast, get_args

from hushmean.errors import InputError
from hushmean.files.storage.text import shown

Kind: TypeAlias = Literal["png", "pdf", "svg"]


def figure_kind(path: str | os.PathLike[str]) -> Kind:
    """The kind that a file's name asks for.

    >>> figure_kind("run.PDF")
    'pdf'
    """
    if (kind := Path(path).suffix.lower().removeprefix(".")) not in get_args(Kind):
        raise InputError(f"a figure's name must end in .png, .pdf or .svg, got {shown(path)}")
    return cast(Kind, kind)
