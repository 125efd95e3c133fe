"""The HTML report: one file that loads nothing and holds no private value."""

import os
from base64 import b64encode
from hashlib import sha256
from importlib.resources import files
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from hushmean import __version__
from hushmean.averaging.result import Average
from hushmean.errors import InputError, listing, printable
from hushmean.files.storage.atomic import atomic_write
from hushmean.privacy.results import Audit
from hushmean.report import sections
from hushmean.studies.outcomes import Comparison


def write_report(
    path: str | os.PathLike[str],
    *,
    audit: Audit | None = None,
    average: Average | None = None,
    comparison: Comparison | None = None,
) -> None:
    """Write a page about the results given. The audit's verdict leads, if there is one."""
    parts: dict[str, Any] = {
        "audit": audit and sections.audit_section(audit, average),
        "comparison": comparison and sections.comparison_section(comparison),
        "average": average and sections.average_section(average),
    }
    leading = next(filter(None, parts.values()), None)
    if leading is None:
        raise InputError("a report needs an audit, an average or a comparison")
    style, script = _asset("page.css"), _asset("page.js")
    page = _templates().get_template("page.html")
    text = page.render(
        **parts,
        verdict=leading["verdict"],
        graph=leading["found"].graph,
        convergence=(audit or average) and sections.convergence_chart(audit, average),
        style=style,
        script=script,
        policy=(
            f"default-src 'none'; img-src data:; style-src {_pin(style)}; "
            f"script-src {_pin(script)}; base-uri 'none'; form-action 'none'"
        ),
        version=__version__,
    )
    with atomic_write(path) as file:
        file.write(text.encode())


def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        # A control character in a name could hide or reorder the text around it.
        finalize=lambda value: _spelled_out(value) if isinstance(value, str) else value,
    )
    templates.filters |= {"thousands": "{:,}".format, "listing": listing}
    templates.globals["most_listed"] = sections.MOST_LISTED
    return templates


def _spelled_out(text: str) -> str:
    return text if isinstance(text, Markup) or text.isprintable() else printable(text)


def _asset(name: str) -> Markup:
    return Markup((files(__package__) / "templates" / name).read_text("utf-8"))


def _pin(source: str) -> str:
    """Lets the browser run this text, and no other."""
    return f"'sha256-{b64encode(sha256(source.encode()).digest()).decode()}'"
