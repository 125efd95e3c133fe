"""The words with which people head the columns of nodes and of links."""

import re

NODE_WORDS = ("node", "party", "id", "bus", "site", "name")
"""What people call the column of nodes, likeliest first."""

PARTY_WORDS = {
    *("bank", "branch", "center", "centre", "city", "client", "clinic", "company", "country"),
    *("device", "employer", "facility", "firm", "geo", "hospital", "household", "institution"),
    *("lab", "location", "meter", "organisation", "organization", "plant", "region", "school"),
    *("sensor", "station", "store", "town"),
}
"""Other headings of a column of parties: the kinds of thing that a party may be."""

END_WORDS = (
    ("from", "to"),
    ("source", "target"),
    ("source", "destination"),
    ("src", "dst"),
    ("src", "dest"),
    ("origin", "destination"),
    ("fbus", "tbus"),
    ("tail", "head"),
    ("start", "end"),
    ("u", "v"),
)
"""What people call the two ends of a link."""


def words_in(heading: str) -> list[str]:
    """The words of a column's heading, in lower case.

    >>> words_in("FromNodeId"), words_in("to_bus2")
    (['from', 'node', 'id'], ['to', 'bus', '2'])
    """
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", heading)]
