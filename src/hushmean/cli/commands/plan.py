"""`hushmean plan`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from hushmean.cli.console import note, say, show_json, show_table
from hushmean.cli.options import JsonOption, RangeOption
from hushmean.errors import counted, listing
from hushmean.files.storage.atomic import require_room
from hushmean.protocol.paper import OPAC

if TYPE_CHECKING:
    from hushmean.auditing.planning.plan import Plan

_LINKS_SHOWN = 20


def plan(
    epsilon: Annotated[
        float, Option(metavar="E", help="A guess counts if it is within ±E of the value.")
    ],
    delta: Annotated[
        float, Option(metavar="D", help="The highest chance of such a guess to allow.")
    ],
    colluders: Annotated[
        int | None, Option(metavar="T", help="How many parties may help the observer.")
    ] = None,
    resist: Annotated[
        int | None, Option(metavar="T", help="Resist T colluders with extra masks, not new links.")
    ] = None,
    graph: Annotated[
        list[str] | None, Option(metavar="G", help="The existing links; may be repeated.")
    ] = None,
    nodes: Annotated[
        int | None, Option(metavar="N", help="With no --graph, make one of N nodes.")
    ] = None,
    range_: RangeOption = None,
    protocol: Annotated[str, Option(metavar="NAME", help="opac or exact.")] = "opac",
    out: Annotated[
        Path | None, Option(metavar="LINKS.csv", help="Write all links, old and new.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Find the noise, masks and added links that meet a privacy target.

    The target holds against an observer who hears every message and has T parties' help.

    Example: hushmean plan --graph examples/lines.csv --epsilon 0.2 --delta 0.01 --colluders 1
    """
    from hushmean.auditing.planning.plan import plan
    from hushmean.files.output import write_links

    require_room(graph or (), [out])
    found = plan(
        graph,
        nodes=nodes,
        epsilon=epsilon,
        delta=delta,
        colluders=colluders,
        resist=resist,
        range=range_,
        protocol=protocol,
        note=note,
    )
    if out is not None:
        write_links(out, found.graph)
    if as_json:
        show_json(found.to_dict())
    else:
        _show(found, range_)
    if range_ is None:
        note(
            "with no --range, the observer is taken to know nothing of the values beforehand, and "
            "the rounds and tolerance are for values in a range 100ε wide"
        )
    if out is not None:
        note(f"wrote {found.graph.link_count:,} links to {out}")
    elif found.added_links:
        note("the target needs the added links; --out LINKS.csv writes the whole graph")


def _show(found: "Plan", range_: tuple[float, float] | None) -> None:
    from hushmean.auditing.analysis.figures import shown

    protocol, rows = found.protocol, []
    flags = f"--protocol {protocol.name}"
    if isinstance(protocol, OPAC):
        rows += [["σ", f"{protocol.sigma:g}"], ["mask scale", f"{protocol.mask_scale:g}"]]
        flags += f" --sigma {protocol.sigma:g} --mask-scale {protocol.mask_scale:g}"
        flags += f" --tolerance {protocol.tolerance:g}" if protocol.tolerance else ""
    flags += " --range {:.15g} {:.15g}".format(*range_) if range_ else ""
    flags += f" --resist {found.resist}" if found.resist else ""
    links = listing((f"{a} – {b}" for a, b in found.added_links), most=_LINKS_SHOWN)
    against = f"a global observer and {counted(found.colluders, 'colluder')}"
    rows += [
        ["added links", f"{len(found.added_links):,}: {links}" if links else "none"],
        ["δ", f"{shown(found.delta)} at ε = {found.epsilon:g}, against {against}"],
        *([] if found.floor is None else [["floor", shown(found.floor)]]),
        ["rounds", f"{found.rounds:,}, to within {found.tolerance:.2g} of the mean"],
        ["digits lost", f"{found.digits_lost:g}"],
        ["flags", flags],
    ]
    for line in found.lines:
        say(line)
    say()
    show_table(rows)
