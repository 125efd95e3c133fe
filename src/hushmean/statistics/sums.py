"""Rows to sums, and the range that each sum can take."""

from functools import partial

import numpy as np

from hushmean.protocol.bounds import Bounds
from hushmean.statistics.query import Query
from hushmean.types import Floats, Indices


def centres(query: Query) -> Floats:
    """Sums are taken about each range's middle, so that a variance keeps its digits."""
    return (query.bounds.low + query.bounds.high) / 2


def bin_edges(query: Query) -> Floats:
    """Columns × (bins + 1). As in NumPy, the last bin alone includes its upper edge."""
    return np.linspace(query.bounds.low, query.bounds.high, query.bins + 1, axis=1)


def sum_bounds(query: Query) -> Bounds:
    """The range of each of a party's sums, from public limits alone."""
    reach = query.bounds.width / 2
    high = np.full(query.length, float(query.max_rows * query.heaviest))
    high[query.layout["rows"]] = query.max_rows
    high[query.layout["sums"]] *= reach
    if query.needs("squares"):
        high[query.layout["squares"]] *= reach**2
    if query.needs("products"):
        high[query.layout["products"]] *= np.outer(reach, reach)[np.triu_indices(len(reach), 1)]
    low = np.zeros_like(high)
    for signed in ("sums", "products"):
        low[query.layout[signed]] = -high[query.layout[signed]]
    return Bounds(low, high)


def party_sums(query: Query, rows: Floats, weights: Floats, party: Indices, parties: int) -> Floats:
    """Parties × sums. `rows` holds the measured columns, and `party` says whose each row is."""
    by_party = partial(sums_by, party, parties)
    count = rows.shape[1]
    centred = rows - centres(query)
    weighted = centred * weights[:, None]
    blocks = []
    if query.needs("rows"):
        blocks.append(by_party(np.ones((len(rows), 1))))
    if query.needs("weight"):
        blocks.append(by_party(weights[:, None]))
    blocks.append(by_party(weighted))
    if query.needs("squares"):
        blocks.append(by_party(weighted * centred))
    if query.needs("products"):
        blocks += [by_party(weighted[:, [i]] * centred[:, i + 1 :]) for i in range(count - 1)]
    return np.hstack(blocks + bin_sums(query, rows, weights, party, parties))


def bin_sums(
    query: Query, rows: Floats, weights: Floats, party: Indices, parties: int
) -> list[Floats]:
    """Parties × bins for each column, if the query needs them."""
    if not query.needs("bins"):
        return []
    blocks = []
    for column, edges in zip(rows.T, bin_edges(query), strict=True):
        found = np.searchsorted(edges[1:-1], column, side="right")
        blocks.append(sums_by(party, parties, weights[:, None], found[:, None], query.bins))
    return blocks


def sums_by(
    party: Indices, parties: int, terms: Floats, place: Indices | None = None, places: int = 0
) -> Floats:
    """Each party's total of each column of `terms`, or of the terms at each `place`."""
    if place is None:
        place, places = np.arange(terms.shape[1]), terms.shape[1]
    cells = (party[:, None] * places + place).ravel()
    totals = np.bincount(cells, terms.ravel(), parties * places)
    return totals.reshape(parties, places).astype(np.float64)
