"""`hushmean reproduce`."""

import json
from pathlib import Path
from typing import Annotated, Literal

from typer import Option

from hushmean.cli import options
from hushmean.cli.console import progress_bar, say, show_json, show_table
from hushmean.errors import UnfinishedError
from hushmean.files.storage.atomic import atomic_write, require_folder, require_writable


def reproduce(
    out: Annotated[
        Path, Option(metavar="DIR", help="The folder for figures, captions and numbers.")
    ],
    seed: Annotated[
        int, Option(metavar="N", help="Chooses the network, the values and the noise.")
    ] = 0,
    kind: Annotated[
        Literal["png", "pdf", "svg"],
        Option("--format", metavar="png|pdf|svg", help="PDF and SVG figures have no title."),
    ] = "png",
    as_json: options.JsonOption = False,
) -> None:
    """Run the OPAC paper's experiments, draw its five panels, and check them against theory.

    Example: hushmean reproduce --out paper
    """
    from hushmean.report.paper_captions import paper_captions
    from hushmean.report.paper_figures import paper_figures
    from hushmean.simulation.engines.simulate import chosen_seed
    from hushmean.studies.paper import reproduction

    seed = chosen_seed(seed)
    require_folder(out)
    require_writable(out / "results.json")
    with progress_bar("runs") as progress:
        found = reproduction.reproduce(seed, progress=progress)
    results = found.to_dict()
    files = {f"{name}.{kind}": figure for name, figure in paper_figures(found, kind)}
    files |= {f"{name}.txt": f"{text}\n".encode() for name, text in paper_captions(found).items()}
    files["results.json"] = (json.dumps(results, indent=1, allow_nan=False) + "\n").encode()
    for name, content in files.items():
        with atomic_write(out / name) as file:
            file.write(content)
    if as_json:
        show_json(results)
    else:
        rows = (
            [
                check.figure,
                check.subject,
                str(check.comparisons),
                "" if check.least_p_value is None else f"{check.least_p_value:.2g}",
                "agrees" if check.agrees else "DISAGREES",
            ]
            for check in found.checks
        )
        show_table(rows, ["figure", "simulated", "points", "least p", "with theory"])
        say()
        say(
            "A point counts as disagreeing with the theory if its p-value is below "
            f"{found.least_p_value_allowed:.1e}. By chance alone, about 1 seed in "
            f"{1 / reproduction.FALSE_ALARM:,.0f} has such a point."
        )
        say(f"Wrote {', '.join(files)} to {out}")
    if not found.agrees:
        raise UnfinishedError(f"the simulation disagrees with the theory at seed {seed}")
