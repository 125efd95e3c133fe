"""How likely an observer is to guess each node's value."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from hushmean.checks import require_whole
from hushmean.errors import InputError
from hushmean.files.graphs.reader import find_nodes, load_graph
from hushmean.privacy import wording
from hushmean.privacy.analysis.coalitions import against, against_any, require_colluders, unjudged
from hushmean.privacy.analysis.evidence import disclosure
from hushmean.privacy.analysis.honest_graph import OBSERVERS, HonestGraph
from hushmean.privacy.analysis.leak import Leak, is_judged
from hushmean.privacy.attacks.trials import MOST_TRIALS, hit_rates
from hushmean.privacy.results import Audit
from hushmean.protocol.base import GPAC, Protocol
from hushmean.protocol.bounds import Bounds
from hushmean.protocol.catalog import require_protocol
from hushmean.protocol.disclosure import Sizes, floor, require_epsilon
from hushmean.protocol.exact import Exact
from hushmean.protocol.rivals import DP
from hushmean.simulation.simulate import chosen_seed
from hushmean.topology.connectivity import require_connected
from hushmean.types import Note, Progress, ignore


def audit(
    graph: Any,
    protocol: Protocol | None = None,
    *,
    epsilon: float,
    observer: str = "global",
    coalition: Iterable[object] = (),
    colluders: int | None = None,
    attack: int | None = None,
    seed: int | None = None,
    note: Note = ignore,
    progress: Progress = ignore,
) -> Audit:
    """Find δ for each node: the chance that the observer's best guess is within ±`epsilon`.

    Args:
        graph: a path, a NetworkX graph, a sparse matrix or a list of pairs.
        protocol: it needs a `range` or a `sigma`, since an audit sees no values.
        observer: "broadcast" hears one node, "local" its neighbours too, "insider" only the
            coalition's links, and "global" everything.
        coalition: the parties who give the observer their secrets and what they hear.
        colluders: instead, judge each node against its worst coalition of this size. An insider
            with no coalition is any one party.
        attack: also attack this many simulated runs, and report how often the guess lands.
            This works on a protocol of your own, whose δ cannot be judged.

    >>> from hushmean.protocol.paper import OPAC
    >>> path = [("a", "b"), ("b", "c"), ("c", "d")]
    >>> found = audit(path, OPAC(sigma=1.0), epsilon=0.2, coalition=["b"])
    >>> found.exposed, round(found.nodes["d"].delta, 4)
    (('a',), 0.2189)
    """
    protocol = require_protocol(protocol)
    require_epsilon(epsilon)
    require_whole("attack", attack, 1, MOST_TRIALS)
    if observer not in OBSERVERS:
        raise InputError(f"observer must be one of {', '.join(OBSERVERS)}, got {observer!r}")
    if not isinstance(protocol, GPAC | Exact):
        raise InputError("a protocol of your own must be a subclass of hushmean.GPAC")
    seed, epsilon = chosen_seed(seed), float(epsilon)
    network = load_graph(graph, note=note)
    require_connected(network)
    named = coalition if isinstance(coalition, Iterable) else [coalition]
    members = find_nodes(network, named, "coalition")
    if len(members) and colluders is not None:
        raise InputError("give a coalition or a number of colluders, not both")
    if observer == "insider" and not len(members) and colluders is None:
        colluders = 1
    require_colluders(len(members) if colluders is None else colluders, network.node_count)
    if observer == "insider" and colluders == 0:
        raise InputError("an insider is a party, so it needs at least 1 colluder")
    if isinstance(protocol, Exact) and protocol.range is not None:
        protocol.encoding(Bounds.stated(protocol.range), network.node_count)

    judged, sizes = is_judged(protocol), Sizes.of(protocol)
    # Coalitions against an unknown protocol are those that would be worst under exact.
    leak = Leak.of(protocol if judged else Exact(range=(0, 1e6 * min(epsilon, 1e100) + 1e-100)))
    if colluders:
        finding = against_any(network, leak, observer, epsilon, colluders)
    else:
        finding = against(HonestGraph(network, leak, members), observer, epsilon)
    if not judged:
        finding = unjudged(finding)
    figures = finding.figures
    if attack:
        hits = hit_rates(figures, protocol, observer, epsilon, attack, seed, progress)
        figures = replace(figures, hits=hits, trials=int(attack))

    ranged, budget = sizes.width < math.inf, None
    if judged and isinstance(protocol, DP):
        budget = _budget(protocol)
    result = Audit(
        graph=network,
        protocol=protocol,
        epsilon=epsilon,
        observer=observer,
        coalition=figures[figures.worst(1)[0]].coalition,
        colluders=None if colluders is None else int(colluders),
        exhaustive=finding.exhaustive,
        judged=judged,
        nodes=figures,
        groups=finding.groups,
        blind=min(1.0, 2 * epsilon / sizes.width) if ranged else None,
        floor=floor(epsilon, sizes.width, network.node_count - (colluders or len(members)))
        if ranged
        else None,
        differential_privacy=budget,
        assumptions=(),
        notes=(),
        _worst_at=lambda other: float(disclosure(leak, finding.evidence, other).max()),
    )

    return replace(
        result,
        assumptions=tuple(wording.assumptions(result)),
        notes=tuple(wording.notes(result, leak, finding.coarse)),
    )


def _budget(protocol: DP) -> float:
    """dp's ε for the widest column, which a fixed σ covers least."""
    if protocol.range is None:
        return protocol.differential_privacy(1, Sizes.of(protocol).sigma)
    width = Bounds.stated(protocol.range).width
    return protocol.differential_privacy(float((width / protocol.noise_size(width)).max()), 1)
