"""Recognising the names of units, and whether two may be the same. No unit is converted here."""

import re
import unicodedata

from hushmean.patterns import regex

LONGEST_UNIT = 24
FRACTION = "fraction"
"""The unit of cells such as 10%, which are read as 0.1."""

CURRENCY = regex(
    r"(?:US|[RAC])?\$|[€£¥₹₩₽₺₪]|(?<![^\W\d])(?:USD|EUR|GBP|CHF|CAD|AUD|JPY|CNY|INR|SEK|NOK|DKK"
    r"|PLN|CZK|HUF|BRL|zł|Kč|kr\.?|Rs\.?|S?Fr\.)(?![^\W\d])"
)
COMMON_UNIT = regex(
    r"[\[({].*[\])}]|(?:in )?(?:[%‰$€£#1]|°[CF]?|[kMGTmµc]?(?:Wh?|VAr?h?|varh?|[VAJgmsLl]|Hz|Pa)"
    r"|EUR|USD|GBP|CHF|h|min|t|K|p\.?u\.?|ppm|bar|mmHg|mmol|years|days|deg ?[CF]?)[²³23]?(?:/\S+)?"
)
SCALED_UNIT = regex(r"1[ ,.']?000 ?(?:[^\W\d]+|[$€£])|'?000s?|[^\W\d]+ ?1[ ,.']?000|[%-]")
# These count as units in a heading, but are too weak a sign that a whole row holds units.
_RARER_UNIT = regex(r"(?i)lbs?|oz|ft|mi|gal|[kmg]?wh|therms?|kcal|[µum]?mol/l|months|weeks|hours")

# The signs that each currency may have. Several share one, as the dollars do.
_SIGNS = (
    "usd $ us$; cad $ c$; aud $ a$; nzd $; sgd $; hkd $; twd $; mxn $; ars $; clp $; cop $; "
    "brl $ r$; eur €; gbp £; jpy ¥; cny ¥; inr ₹ rs; pkr rs; krw ₩; rub ₽; try ₺; ils ₪; "
    "sek kr; nok kr; dkk kr; isk kr; pln zł; czk kč; chf fr sfr"
)
_CURRENCIES = {code: signs for code, *signs in map(str.split, _SIGNS.split(";"))}


def unit_name(text: str) -> str:
    """A unit without the brackets or the word "in" around it.

    >>> unit_name("[kWh]"), unit_name("in  1000 EUR"), unit_name("kr.")
    ('kWh', '1000 EUR', 'kr')
    """
    return " ".join(re.sub(r"[][(){};:]", " ", text).split()).removeprefix("in ").rstrip(".")


def is_unit(cell: str) -> bool:
    """Whether a cell under a heading names a unit.

    >>> [is_unit(cell) for cell in ("[kWh]", "1000 EUR", "lb", "(1)", "Response")]
    [True, True, True, False, False]
    """
    name = unit_name(cell)
    if not 0 < len(name) <= LONGEST_UNIT or name in ("-", "#") or name.isdecimal() or "{" in cell:
        return False
    return any(unit.fullmatch(cell) for unit in (COMMON_UNIT, SCALED_UNIT, _RARER_UNIT, CURRENCY))


def unit_in_heading(heading: str) -> str:
    """The unit in brackets at a heading's end, if it is a known one.

    >>> unit_in_heading("Energie [Wh]"), unit_in_heading("pay (gross)")
    ('Wh', '')
    """
    found = re.search(r"[\[(]([^][()]*)[\])]$", heading)
    return unit_name(found[1]) if found and is_unit(found[1].strip()) else ""


def units_differ(one: str, other: str) -> bool:
    """Whether both units are named, and cannot be the same.

    >>> [units_differ(*pair) for pair in [("kWh", "KWH"), ("€", "EUR"), ("$", "CAD"), ("kg", "")]]
    [False, False, False, False]
    >>> [units_differ(*pair) for pair in [("kWh", "Wh"), ("mW", "MW"), ("$", "¥")]]
    [True, True, True]
    """
    return bool(one and other) and _meanings(one).isdisjoint(_meanings(other))


def _meanings(unit: str) -> set[str]:
    name = unicodedata.normalize("NFKC", unit_name(unit)).replace(" ", "")
    is_word = name.isalpha() and len(name) > 4  # such as Months or Meter
    if name[:1] == "M" and name != "MXN" and not is_word:
        return {"M" + name[1:].casefold()}  # mega, which must not pass for milli
    name = name.casefold()
    return {code for code, signs in _CURRENCIES.items() if name in signs} or {name}
