"""What a user says about a table, where the reader would otherwise guess."""

import codecs
import re
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple, TypedDict

from hushmean.errors import InputError
from hushmean.keywords import several
from hushmean.messages import flag
from hushmean.values.names import folded, node_name
from hushmean.values.units import LONGEST_UNIT, unit_name

if TYPE_CHECKING:
    from fractions import Fraction

IN_MEMORY = ("missing", "decimal_mark", "where", "rename", "totals", "recode")
"""The keywords that also apply to a table that is not in a file."""
ON_NUMBERS = ("scale", "clip", "private")
"""The fields that apply to values from any source."""
_FACTOR = r"\s*([-+]?[0-9.]{1,30}(?:[eE][-+]?[0-9]{1,2})?)(?:/([0-9.]{1,30}))?(?!\S)(.*)"
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


class ReadingKeywords(TypedDict, total=False):
    """Keywords that say how to read a table. Whatever is left out is guessed.

    Attributes:
        missing: the cells that mean a gap, such as -999.
        header: the line of a file's header, counted from 1, or 0 if it has none.
        decimal_mark: "." or ",".
        sheet: the name of a workbook's sheet.
        where: the rows to use, such as {"sex": "F"} or ["sex=F", "year!=2020", "age>=18"].
        rename: new names for columns, such as {"Lohn": "pay"}.
        totals: "keep" or "skip", for every row that looks like a total or an average.
        encoding: a text file's encoding, such as "cp1250".
        separator: the character between a text file's cells, or "tab" or "space".
        recode: new text for whole cells, such as {"sex": {"w": "F"}} or ["sex:w=F"].
        scale: a factor for a column, perhaps with the unit that results, such as {"pay": 12} or
            {"energy": (0.001, "kWh")}.
        clip: move values outside the range to its nearer end, and count them.
        last_line: the last line of a file's table, counted from 1.
    """

    missing: Any
    header: int | None
    decimal_mark: str | None
    sheet: str | None
    where: Any
    rename: Any
    totals: str | None
    encoding: str | None
    separator: str | None
    recode: Any
    scale: Any
    clip: bool | None
    last_line: int | None


class Condition(NamedTuple):
    """A test of a row's cell in `column`. The `sign` is =, !=, <, <=, > or >=."""

    column: str
    value: str
    sign: str = "="


class Recoding(NamedTuple):
    """The cells of `column` that read `old` become `new`."""

    column: str
    old: str
    new: str


class Scaling(NamedTuple):
    """`unit` is the column's unit after the `factor`, or "" if the user named none."""

    column: str
    factor: "Fraction"
    unit: str = ""


@dataclass(frozen=True)
class Reading:
    """How to read a table. Whatever is left out is guessed, and the guess is announced.

    `header` is the header's line, or 0 if there is none. All else goes by the headings that
    `rename` gives. The order is `last_line`, `header`, `rename`, `recode`, `missing`, `where`,
    `totals`, `scale`, `clip`. `private` is no keyword: it says that the rows go into a
    differentially private result, so that no row may change how another row is read.
    """

    missing: tuple[str, ...] = ()
    header: int | None = None
    decimal_mark: str | None = None
    sheet: str | None = None
    where: tuple[Condition, ...] = ()
    rename: tuple[tuple[str, str], ...] = ()
    totals: str | None = None
    encoding: str | None = None
    separator: str | None = None
    recode: tuple[Recoding, ...] = ()
    scale: tuple[Scaling, ...] = ()
    clip: bool = False
    last_line: int | None = None
    private: bool = False

    @classmethod
    def of(
        cls,
        missing: Any = None,
        header: Any = None,
        decimal_mark: Any = None,
        sheet: Any = None,
        where: Any = None,
        rename: Any = None,
        totals: Any = None,
        encoding: Any = None,
        separator: Any = None,
        recode: Any = None,
        scale: Any = None,
        clip: Any = None,
        last_line: Any = None,
    ) -> "Reading":
        """Check the flags, or the keywords, which may also be mappings.

        >>> Reading.of(where="sex!=F", rename={"Lohn": "pay"}).where
        (Condition(column='sex', value='F', sign='!='),)
        """
        if header is not None and not _is_line(header, 0):
            raise InputError(
                f"{flag('--header')} must be a line's number, counted from 1, or 0 for no header"
            )
        if last_line is not None and not _is_line(last_line, header or 1):
            raise InputError(
                f"{flag('--last-line')} must be a line's number, counted from 1, "
                "and not above the header"
            )
        if clip not in (None, True, False):
            raise InputError(f"{flag('--clip')} must be True or False")
        if decimal_mark not in (None, ".", ","):
            raise InputError(f"{flag('--decimal-mark')} must be a point or a comma")
        if totals not in (None, "keep", "skip"):
            raise InputError(f"{flag('--totals')} must be keep or skip")
        return cls(
            tuple(map(node_name, several(missing))),
            None if header is None else int(header),
            decimal_mark,
            None if sheet is None else str(sheet),
            _conditions(where),
            _renamings(rename),
            totals,
            None if encoding is None else _encoding(encoding),
            None if separator is None else _separator(separator),
            _recodings(recode),
            _scalings(scale),
            bool(clip),
            None if last_line is None else int(last_line),
        )

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "Reading":
        """The reading that the `ReadingKeywords` among a function's `arguments` ask for."""
        return cls.of(**{name: arguments.get(name) for name in ReadingKeywords.__annotations__})

    def keywords(self) -> dict[str, Any]:
        """The keywords that ask for this reading."""
        given = {name: getattr(self, name) for name in ReadingKeywords.__annotations__}
        return given | {"rename": dict(self.rename)}

    @property
    def changes_cells(self) -> bool:
        """Whether any option applies to the table itself, and not only to the numbers read."""
        return any(v not in (None, ()) for name, v in vars(self).items() if name not in ON_NUMBERS)


GUESS = Reading()
"""The reading with no options, under which everything is guessed."""


def _is_line(given: Any, least: int) -> bool:
    return isinstance(given, Integral) and not isinstance(given, bool) and int(given) >= least


def _encoding(given: Any) -> str:
    try:
        "0".encode(given)
        name = codecs.lookup(given).name
    except (LookupError, TypeError, ValueError):
        name = ""
    # Python also has codecs for its own escapes and for host names.
    if not name or re.search("escape|idna|punycode", name):
        raise InputError(
            f"{flag('--encoding')} must be a text encoding, such as utf-8, cp1250 or shift_jis"
        )
    return name


def _separator(given: Any) -> str:
    sign = _SEPARATOR_NAMES.get(str(given).lower(), str(given))
    if len(sign) != 1 or sign.isalnum() or sign in '"\r\n\0':
        raise InputError(
            f"{flag('--separator')} must be one sign, such as ; or |, or the word tab or space"
        )
    return sign


def _conditions(given: Any) -> tuple[Condition, ...]:
    if isinstance(given, Mapping):
        return tuple(
            Condition(node_name(column), node_name(value))
            for column, values in given.items()
            for value in several(values) or [""]
        )
    return tuple(c if isinstance(c, Condition) else _condition(str(c)) for c in several(given))


def _condition(text: str) -> Condition:
    """The first = settles the sign, so that a heading or a value may hold < or >.

    >>> [_condition(text)[:] for text in ("age>=18", "crp=<5", "age>65=yes")]
    [('age', '18', '>='), ('crp', '<5', '='), ('age>65', 'yes', '=')]
    """
    pattern = r"([^=]*?)([!<>]?=)(.*)" if "=" in text else r"(.*)([<>])(.*)"
    found = re.fullmatch(pattern, text, re.DOTALL)
    if not found or not found[1].strip():
        raise InputError(f"{flag('--where')} must look like sex=F or sex!=F, or like age>=18")
    return Condition(node_name(found[1]), node_name(found[3]), found[2])


def _recodings(given: Any) -> tuple[Recoding, ...]:
    if not isinstance(given, Mapping):
        return tuple(r if isinstance(r, Recoding) else _recoding(str(r)) for r in several(given))
    if not all(isinstance(changes, Mapping) for changes in given.values()):
        raise InputError("recode needs a mapping for each column, such as {'sex': {'w': 'F'}}")
    return tuple(
        Recoding(node_name(column), *("" if cell is None else node_name(cell) for cell in change))
        for column, changes in given.items()
        for change in changes.items()
    )


def _recoding(text: str) -> Recoding:
    r"""NEW follows the last = that has no backslash before it.

    >>> _recoding("crp:<=0.5=0.25")[:], _recoding(r"age:90+=>\=90")[:]
    (('crp', '<=0.5', '0.25'), ('age', '90+', '>=90'))
    """
    *before, new = (part.replace("\\=", "=") for part in re.split(r"(?<!\\)=", text))
    column, colon, old = "=".join(before).partition(":")
    if not colon or not column.strip():
        raise InputError(f"{flag('--recode')} must look like COL:OLD=NEW, such as sex:w=F")
    return Recoding(column, old, new.strip())


def _scalings(given: Any) -> tuple[Scaling, ...]:
    if isinstance(given, Mapping):
        given = [f"{column}={' '.join(map(str, several(by)))}" for column, by in given.items()]
    found = tuple(s if isinstance(s, Scaling) else _scaling(str(s)) for s in several(given))
    if len({folded(scaling.column) for scaling in found}) < len(found):
        raise InputError(f"{flag('--scale')} gives one column two factors")
    return found


def _scaling(text: str) -> Scaling:
    from fractions import Fraction

    column, _, rest = text.rpartition("=")
    found = re.fullmatch(_FACTOR, rest)
    try:
        factor = Fraction(found[1]) / Fraction(found[2] or 1) if found else Fraction(0)
    except (ValueError, ZeroDivisionError):
        factor = Fraction(0)
    unit = unit_name(found[3]) if found else ""
    readable = len(unit) <= LONGEST_UNIT and unit.isprintable() and not re.match(r"[\d/*]", unit)
    if not (column.strip() and factor and readable):
        raise InputError(
            f"{flag('--scale')} must look like pay=12, pay=1/12 or 'energy=0.001 kWh', "
            "with a factor that is not 0"
        )
    return Scaling(node_name(column), factor, unit)


def _renamings(given: Any) -> tuple[tuple[str, str], ...]:
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        pairs = [str(text).rpartition("=")[::2] for text in several(given)]
    named = tuple((node_name(old), node_name(new)) for old, new in pairs)
    if not all(old and new for old, new in named):
        raise InputError(f"{flag('--rename')} must look like OLD=NEW")
    if len(dict(named)) < len(named):
        raise InputError(f"{flag('--rename')} gives one column two names")
    return named
