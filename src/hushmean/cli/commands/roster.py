"""`hushmean roster`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hushmean.cli import options
from hushmean.cli.console import note, say, show_json, show_table, warn
from hushmean.errors import InputError, listing
from hushmean.files.storage.atomic import require_room
from hushmean.network.roster.drafting import make_roster
from hushmean.network.roster.roster_file import write_roster
from hushmean.network.roster.terms import Roster
from hushmean.privacy.analysis.figures import shown
from hushmean.privacy.audit import audit
from hushmean.privacy.results import Audit
from hushmean.protocol.base import Protocol


@options.with_protocol
def roster(
    cards: Annotated[list[Path], Argument(metavar="CARD", help="Every party's NAME.card.")],
    *,
    out: Annotated[Path, Option(metavar="roster.toml", help="Where to write the roster.")],
    graph: options.GraphOption = None,
    columns: options.ColumnOption = None,
    column_range: options.ColumnRangeOption = None,
    length: Annotated[
        int | None, Option(metavar="N", help="Each party holds a vector of N numbers.")
    ] = None,
    quorum: Annotated[
        int | None,
        Option(metavar="N", help="The fewest parties that may run without the rest. Default: all."),
    ] = None,
    survive: Annotated[
        int, Option(metavar="F", help="Finish although F parties are lost. It chooses exact.")
    ] = 0,
    relays: Annotated[
        list[str] | None,
        Option(
            "--relay",
            metavar="HOST:PORT",
            help="Where parties with no address meet; may be repeated.",
        ),
    ] = None,
    max_weight: Annotated[
        float | None, Option(metavar="W", help="A public limit on a party's weight in the mean.")
    ] = None,
    allow_exposed: Annotated[
        bool, Option("--allow-exposed", help="Accept parties that one neighbour can read.")
    ] = False,
    epsilon: Annotated[
        float | None, Option(metavar="E", help="State δ at ±E. Default: 1% of the range's width.")
    ] = None,
    protocol: Protocol,
    stats: options.StatOption = None,
    weights: options.WeightsOption = None,
    bins: options.BinsOption = None,
    target: options.TargetOption = None,
    max_rows: Annotated[
        int | None,
        Option(
            metavar="N",
            help="A public limit on one party's rows. Default: 1,000.",
            rich_help_panel="Statistics",
        ),
    ] = None,
    as_json: options.JsonOption = False,
) -> None:
    """Write the public roster that all parties of a run share, and audit it.

    Example: hushmean roster north.card south.card west.card --range 0 100 --out roster.toml
    """
    if out.suffix in (".key", ".card"):
        raise InputError(f"writing the roster to {out} could lose a key or a card")
    require_room([*cards, graph], [out])
    made = make_roster(
        cards,
        graph,
        protocol=protocol,
        columns=columns or (),
        ranges=options.column_ranges(column_range),
        length=length,
        stats=stats or (),
        weights=weights,
        bins=bins,
        target=target,
        max_rows=max_rows,
        quorum=quorum,
        survive=survive,
        relays=relays or (),
        max_weight=max_weight,
        allow_exposed=allow_exposed,
        epsilon=epsilon,
        note=note,
    )
    terms = made.terms
    found = audit(terms.graph, terms.averaging, epsilon=made.figures.epsilon, colluders=1)
    write_roster(out, made)
    if as_json:
        show_json(
            {
                "fingerprint": made.fingerprint,
                "parties": {card.name: card.fingerprint for card in terms.cards},
                "links": terms.graph.pairs(),
                "rounds": made.figures.mixing.rounds,
                "quorum": terms.quorum,
                "audit": found.to_dict(),
            }
        )
    else:
        _show(made, found, out)
    if made.figures.exposed:
        warn(f"exposed to one curious neighbour: {listing(made.figures.exposed, most=20)}")
    if terms.quorum < len(terms.cards):
        note("δ is for a run of all parties; in a smaller run it is higher")


def _show(made: Roster, found: Audit, out: Path) -> None:
    terms = made.terms
    show_table(
        (
            [
                card.name,
                str(card.address or "dials out"),
                card.fingerprint,
                str(degree),
                shown(delta),
            ]
            for card, degree, delta in zip(
                terms.cards, terms.graph.degrees, found.deltas, strict=True
            )
        ),
        ["party", "address", "card", "links", "δ"],
    )
    say()
    number = "number" if terms.query is None else "scaled sum"
    say(f"δ is the chance of guessing a party's {number} to within ±{found.epsilon:g}, for someone")
    blind = shown(found.blind or 0)
    say(f"who hears every message and has one party's help. A blind guess has {blind}.")
    if terms.query is not None:
        say(f"Everybody learns, of the pooled table: {'; '.join(terms.query.totals_learned)}.")
    say()
    show_table(
        [
            ["protocol", f"{terms.protocol.name}, {made.figures.mixing.rounds:,} rounds"],
            ["quorum", f"{terms.quorum} of {len(terms.cards)}"],
            ["roster", str(out)],
            ["fingerprint", made.fingerprint],
        ]
    )
