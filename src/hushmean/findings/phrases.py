"""Numbers and advice that several messages share, so that each is worded once."""

import math

from hushmean.messages import flag
from hushmean.protocol.base import Protocol
from hushmean.protocol.disclosure import is_masked


def percent(chance: float) -> str:
    """A chance, rounded toward less privacy.

    >>> percent(0.0341), percent(0.02), percent(0.9912)
    ('3.5%', '2%', '99.2%')
    """
    unit = 0.1 if chance > 0.99 or chance < 0.1 else 1.0
    return f"{round(math.ceil(100 * chance / unit - 1e-6) * unit, 1):g}%"


def amount(number: float) -> str:
    """A size to three digits, without an exponent at everyday sizes.

    >>> amount(2000.0), amount(0.5), amount(2.7749), amount(1e-9)
    ('2,000', '0.5', '2.77', '1e-09')
    """
    return f"{float(f'{number:.3g}'):,.12g}"


def if_alike(pools_rows: bool) -> str:
    """The caution that ends every statement: the result itself can give much away."""
    if pools_rows:
        return "If the rows are alike, the totals say a lot about each."
    return "If the values are alike, the mean itself says a lot about each."


def resist_remedy(protocol: Protocol, colluders: int | None = None) -> str:
    """The first thing to offer an exposed party."""
    count = colluders or "T"
    who = "one colluder" if count == 1 else f"{count} colluders"
    remedy = f"{flag(f'--resist {count}')} protects every party against any {who}"
    return remedy if is_masked(protocol) else f"Under opac or exact, {remedy}"
