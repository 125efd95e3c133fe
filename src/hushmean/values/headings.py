"""The words with which people head the columns of nodes, of links and of quantities."""

import re

from hushmean.values.units import unit_in_heading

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

_QUANTITY_WORDS = {
    *("age", "alter", "edad", "height", "weight", "bmi", "pulse", "pressure", "temperature"),
    *("pay", "salary", "wage", "income", "bonus", "price", "cost", "amount", "count", "score"),
    *("years", "months", "weeks", "days", "hours", "minutes", "kg", "cm", "kwh"),
}


def words_in(heading: str) -> list[str]:
    """The words of a column's heading, in lower case.

    >>> words_in("FromNodeId"), words_in("to_bus2")
    (['from', 'node', 'id'], ['to', 'bus', '2'])
    """
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", heading)]


def names_a_quantity(heading: str) -> bool:
    """Whether a heading ends in a unit, or in a common word for something measured.

    >>> [names_a_quantity(each) for each in ("PatientAge", "load (kW)", "pay_grade")]
    [True, True, False]
    """
    return bool(unit_in_heading(heading) or _QUANTITY_WORDS.intersection(words_in(heading)[-1:]))
