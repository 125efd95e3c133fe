"""Check every state that the agreement of four parties can reach in so many moves.

Usage: python scripts/search_agreement.py [DEPTH [DEPTH_FROM_RIVAL_BALLOTS]]

The defaults, 8 and 5, take some minutes and under 1 GB. Each further move costs about six times
as much. tests/network/core/paxos_search.py describes the moves and what is asserted.
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))

from network.core.paxos_search import SEALED, UNSEALED, Search

given = [int(word) for word in sys.argv[1:]]
depths = (*given, *(8, 5)[len(given) :])
for kind, quorums in {"with --survive": SEALED, "without": UNSEALED}.items():
    for from_rivals, depth in enumerate(depths):
        search = Search(quorums)
        starts = search.story() if from_rivals else [search.start]
        states, moves = search.explore(starts, depth)
        origin = f"{len(set(starts))} states with rival ballots" if from_rivals else "the start"
        said = f"{depth} moves from {origin}: {states:,} states and their {moves:,} moves are safe"
        print(f"{kind}, {said}", flush=True)
