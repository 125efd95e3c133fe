"""A party's own data, read and checked against the roster before anything is sent."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hushmean.checks import require_number
from hushmean.computations.conforming import Expected
from hushmean.computations.loop import Computation, Step
from hushmean.errors import InputError, Place, listing, printable
from hushmean.files.asked import load_as_asked
from hushmean.files.clipping import clip_count, clipped
from hushmean.files.scaling import multiplied, scale_flag, scaled_column
from hushmean.files.tables.reading import GUESS, Reading
from hushmean.files.tables.selection import marked_numbers
from hushmean.messages import doubt, flag
from hushmean.network.arranged_mean import ArrangedMean, ArrayForm, Model, Vector
from hushmean.network.arrangement import Arrangement, Entry, require_distinct_names
from hushmean.network.core.exchange.row import Layout, Row, Segment
from hushmean.protocol.base import Protocol
from hushmean.protocol.bounds import Bounds
from hushmean.protocol.exact import Exact
from hushmean.roster.figures import stated_bounds
from hushmean.roster.terms import Terms
from hushmean.types import Floats, Note
from hushmean.values.containers import Keys, Leaf, is_tensor, label, take_apart
from hushmean.values.names import Numbered, folded, node_name
from hushmean.values.pandas_types import is_any_frame, is_series
from hushmean.values.record import LONE_COLUMN, Values
from hushmean.values.shapes import Structure

_ARRANGEMENTS_KEPT = 8


class Contribution(NamedTuple):
    """A party's `data`, with the computation that they go into.

    Attributes:
        layout: the names and shapes that all parties must share.
        size: how many numbers the party adds.
        columns: a name for each of its values.
        values: the table or numbers as they were read, unless they are a model's arrays.
    """

    computation: Computation[Any]
    data: Any
    layout: Layout
    size: int
    columns: Sequence[str]
    values: Values | None = None

    @property
    def is_table(self) -> bool:
        return not isinstance(self.data, Vector)

    @property
    def ledger_columns(self) -> Sequence[str]:
        """What the ledger knows a run's columns by. Arrays go by all their names and shapes."""
        if not isinstance(self.columns, Structure | Numbered):
            return self.columns
        return [
            self.layout.text_without_units if len(self.columns) == 1 else self.layout.digest.hex()
        ]

    def row(self, step: Step, numbers: Row | Floats) -> Row:
        """What the computation has encoded for a step, as the node takes it."""
        if isinstance(numbers, Row):
            return numbers
        layout = Layout.of([(step.name, numbers[0].shape)]) if step.name else self.layout
        return Row(layout, [Segment([numbers[0]], step.protocol)])


class Reader:
    """`series` says that it reads the values of one step after another."""

    def __init__(
        self, terms: Terms, note: Note, reading: Reading = GUESS, series: bool = False
    ) -> None:
        self._terms, self._note, self._reading, self._series = terms, note, reading, series
        self._is_guided, self._gaps = reading.changes_cells, marked_numbers(reading.missing)
        self._means: dict[tuple[Any, ...], ArrangedMean] = {}

    @property
    def _agreed_units(self) -> Mapping[str, str]:
        return Expected(self._terms.dictionary, self._terms.columns).units

    def table(self, source: Any, weight: float | None = None) -> Contribution:
        """Read anything into float64, as `join` does, and note any rounding."""
        own = self.of_values(self._loaded(source, self._reading), weight)
        for segment in () if own.is_table else own.data.row.segments:
            if isinstance(protocol := segment.protocol, Exact) and segment.factor == 1:
                code = protocol.encoding(stated_bounds(protocol), len(self._terms.cards), own.size)
                code.encode(np.asarray(segment.read(0, segment.size), np.float64), self._note)
        return own

    def numbers(self, source: bytes) -> Floats:
        """A table's row in its own order, without its names and not yet checked for range."""
        numbers: Floats = self._loaded(source, self._reading).numbers[0]
        return numbers

    def _loaded(self, source: Any, reading: Reading) -> Values:
        in_order = self._terms.version == 1
        return load_as_asked(self._terms, source, reading, self._note, in_order)

    def _in_units(self, layout: Layout, values: Values) -> Layout:
        """The layout with the units that the neighbours must compare: those not in the roster."""
        if not values.units:
            return layout
        names = self._terms.columns or values.columns
        settled = set(map(folded, self._agreed_units))
        units = {
            name: values.units[column]
            for name, column in zip(names, values.columns, strict=True)
            if column in values.units and folded(name) not in settled
        }
        if self._terms.protocol.mechanism and self._terms.query and not self._series:
            self._require_stated(units)
        if isinstance(names, Structure) and units:  # a bare column of numbers is one entry
            units = {_entries(values)[0].name: next(iter(units.values()))}
        told = layout if self._series else layout.in_units(units)
        if untold := units.keys() - told.units.keys():
            text = f"the other parties' units for {listing(sorted(untold))} cannot be compared here"
            self._note(doubt("units not compared", text, "Check that all use the same"))
        return told

    def _require_stated(self, units: Mapping[str, str]) -> None:
        """A unit that comes from the cells would tell the neighbours that there are rows."""
        stated = {folded(scaling.column) for scaling in self._reading.scale}
        for name, unit in units.items():
            if folded(name) not in stated:
                raise InputError(
                    printable(
                        f"column {name} is in {unit}. Under {flag('--dp-epsilon')}, nothing read "
                        f"from the rows goes to other parties, so state the unit: give "
                        f"{scale_flag(name, '1', unit)}, or put it in the roster's dictionary"
                    )
                )

    def of_values(
        self, values: Values, weight: float | None = None, sent: bool = True
    ) -> Contribution:
        terms = self._terms
        if (computation := terms.computation) is not None:
            self._require_weight_allowed(weight)
            if self._reading.clip and sent:
                low, high = np.array(computation.query.ranges, float).T
                values = clipped(values, Bounds(low, high), self._note)
            rows = computation.read(replace(values, columns=terms.columns), self._note)
            values = replace(values, doubts=[*values.doubts, *rows.doubts])
            layout, size = Layout.of([(c, ()) for c in terms.columns]), computation.query.length
            layout = self._in_units(layout, values)
            return Contribution(computation, rows, layout, size, terms.columns, values)
        numbers = values.numbers[0]
        entries = [Entry("", numbers.shape)] if terms.columns else _entries(values)
        mean = self._mean_of(tuple(entries), weight)
        arrangement, arrays = mean.arrangement, mean.arrangement.split(numbers)
        if sent:
            arrays = self._clipped(arrangement, arrays, [entry.name for entry in entries])
            starts = np.cumsum([0, *arrangement.sizes])
            self._require_inside(arrangement, arrays, lambda at, i: values.place(0, starts[at] + i))
        row, columns = self._row(arrangement, arrays, weight), terms.columns or values.columns
        if values.row_labels:
            row = Row(row.layout.labelled(values.row_labels), row.segments)
        row = Row(self._in_units(row.layout, values), row.segments)
        vector = Vector(row, columns, values.shape)
        return Contribution(mean, vector, row.layout, row.size, columns, values)

    def model(self, source: Any, weight: float | None = None, sent: bool = True) -> Contribution:
        """Read arrays where they lie and in their own types, as a step of a series does.

        Values that are not to be `sent` only lend their shapes, and may be out of range.
        """
        columns, reading = self._terms.columns, self._reading
        stored = isinstance(source, str | bytes | os.PathLike)
        if self._is_guided and not stored:
            source, reading = self._in_memory(source)
        if self._terms.query and len(columns) > 1 and isinstance(source, list):
            source = [source] if _fills(columns, source) else source  # one row, as a line is
        tabular = stored or is_any_frame(source) or is_series(source)
        if tabular or (columns and (self._terms.query or not _fills(columns, source))):
            own = self.of_values(values := self._loaded(source, reading), weight, sent)
            if columns or not (stored and _has_no_header(values)):
                return own
            source = values.numbers[0]  # so that it matches another party's list
            reading = replace(reading, scale=())  # it has been applied
        elif columns and isinstance(source, Mapping):
            source = {name: source[name] for name in columns}
        found, build = take_apart(source, "values")
        entries = tuple([Entry(_name(keys, array.shape), array.shape) for keys, array, _ in found])
        if len(found) == 1 and not found[0].keys and found[0].array.size == 1:
            entries = (Entry(LONE_COLUMN, ()),)
        mean = self._mean_of(entries, weight)
        arrangement, arrays = mean.arrangement, [leaf.array.reshape(-1) for leaf in found]

        def place(at: int, index: int) -> str:
            keys, array, _ = found[at]
            if columns:
                return Place("values", column=f"column {printable(columns[at + index])}")
            if not (keys or array.shape):
                return "values"
            within = f"[{index}]" if array.shape else ""
            return Place("values", column=printable(label(keys)) + within)

        for at, array in enumerate(arrays) if sent and len(self._gaps) else ():
            if (gaps := np.isin(array, self._gaps)).any():
                where = place(at, int(gaps.argmax()))
                raise InputError.at(where, f"{flag('--missing')} makes this a gap")
        if reading.scale:
            found = _scaled(found, columns, reading)
            arrays = [leaf.array.reshape(-1) for leaf in found]
        if sent:
            arrays = self._clipped(arrangement, arrays, [entry.name for entry in entries])
            self._require_inside(arrangement, arrays, place)
        forms = [ArrayForm(label(keys), a.shape, a.dtype, whole) for keys, a, whole in found]
        names = columns or Structure({keys: array.shape for keys, array, _ in found}).columns
        row = self._row(arrangement, arrays, weight)
        vector = Vector(row, names, Model(forms, build))
        return Contribution(mean, vector, row.layout, row.size, names)

    def _in_memory(self, source: Any) -> tuple[Any, Reading]:
        """One `Reading` serves a whole series. Keep the options that apply to these values."""
        reading, named = self._reading, isinstance(source, Mapping)
        if is_any_frame(source) or (named and self._terms.query):
            return source, replace(reading, header=None, sheet=None, last_line=None)
        if reading.where and (named or is_series(source)):
            where = flag("--where")
            raise InputError(f"{where} chooses among a table's rows, and these values have none")
        if reading.recode:
            recode = flag("--recode")
            raise InputError(f"{recode} changes a table's cells, and these values have none")
        if (names := dict(reading.rename)) and is_series(source):
            source = source.rename(lambda key: names.get(node_name(key), key))
        elif named and names and names.keys() & set(map(node_name, source)):
            renamed = [(names.get(node_name(key), key), entry) for key, entry in source.items()]
            require_distinct_names([str(key) for key, _ in renamed])
            source = dict(renamed)
        gaps = tuple(map(repr, self._gaps.tolist()))
        return source, Reading(gaps, totals=reading.totals, scale=reading.scale)

    def _require_weight_allowed(self, weight: float | None) -> None:
        if weight is not None and self._terms.max_weight is None:
            remedy = flag("--max-weight W")
            raise InputError(f"a weight needs a roster that limits it: give it {remedy}")

    def _mean_of(self, entries: tuple[Entry, ...], weight: float | None) -> ArrangedMean:
        """Steps mostly repeat their shapes, and arranging them takes longer than a short step."""
        self._require_weight_allowed(weight)
        key = entries, weight is not None
        if (found := self._means.get(key)) is None:
            if len(self._means) == _ARRANGEMENTS_KEPT:
                self._means.clear()
            arrangement = Arrangement(self._terms, *key)
            found = self._means[key] = ArrangedMean(self._terms, arrangement, self._series)
        return found

    def _clipped(
        self, arrangement: Arrangement, arrays: list[NDArray[Any]], names: Sequence[str]
    ) -> list[NDArray[Any]]:
        """Under `--clip`, the arrays within their ranges. The caller's own stay as they are."""
        if not self._reading.clip:
            return arrays
        arrays, below, above, changed = list(arrays), 0, 0, list[str]()
        for at, bounds in arrangement.entry_bounds:
            low, high = arrays[at] < bounds.low, arrays[at] > bounds.high
            if (outside := low | high).any() and np.isfinite(arrays[at]).all():
                arrays[at] = arrays[at].astype(np.float64).clip(bounds.low, bounds.high)
                below, above = below + int(low.sum()), above + int(high.sum())
                columns = self._terms.columns
                changed += (
                    [columns[at + i] for i in np.flatnonzero(outside)] if columns else [names[at]]
                )
        if changed or not self._series:
            self._note(clip_count(below, above, changed))
        return arrays

    def _require_inside(
        self,
        arrangement: Arrangement,
        arrays: Sequence[NDArray[Any]],
        place: Callable[[int, int], str],
    ) -> None:
        for at, bounds in arrangement.entry_bounds:
            least, most = float(arrays[at].min()), float(arrays[at].max())
            if len(bounds.low) > 1 or not bounds.low[0] <= least <= most <= bounds.high[0]:
                self._refuse(arrays[at], bounds, partial(place, at), entries=len(arrays) > 1)

    def _refuse(
        self, array: NDArray[Any], bounds: Bounds, place: Callable[[int], str], entries: bool
    ) -> None:
        if (empty := np.isnan(array)).any():
            raise InputError.at(place(int(empty.argmax())), "the value is empty or NaN")
        try:
            bounds.require_inside(array[None], lambda _, index: place(index))
        except InputError as error:
            advice = f"A roster can give an entry a range of its own, with {flag('--column-range')}"
            raise (error.with_advice(advice) if entries else error) from None

    def _row(
        self, arrangement: Arrangement, arrays: Sequence[NDArray[Any]], weight: float | None
    ) -> Row:
        factor, segments = 1.0, []
        if arrangement.scales is not None:  # first, so that it is known when the rest arrives
            factor = self._checked(weight, arrangement.scales)
            segments.append(Segment([np.array([factor])], arrangement.scales))
        for places, _, protocol in arrangement.blocks:
            segments.append(Segment([arrays[at] for at in places], protocol, factor))
        return Row(arrangement.layout, segments)

    def _checked(self, weight: Any, protocol: Protocol) -> float:
        """The weight as it will be added up. No message repeats it."""
        most = self._terms.max_weight or 0
        try:
            weight = weight.item() if hasattr(weight, "item") else weight
            require_number("weight", weight, "", lambda w: 0 <= w <= most)
        except (ValueError, RuntimeError):
            raise InputError(f"the weight must be a number from 0 to {most:g}") from None
        decimals = protocol.decimals if isinstance(protocol, Exact) else None
        rounded = float(weight if decimals is None else min(round(weight, decimals), most))
        if abs(rounded - weight) > 1e-3 * weight:
            raise InputError(f"the weight has more than the roster's {decimals} decimals")
        return rounded


def _scaled(found: list[Leaf], columns: Sequence[str], reading: Reading) -> list[Leaf]:
    """The leaves times their factors. One leaf may hold all of a roster's `columns`."""
    found = list(found)
    for scaling in reading.scale:
        at = scaled_column(columns or [label(leaf.keys) for leaf in found], scaling)
        if len(columns) > len(found):
            array = found[0].array.astype(np.float64)
            array.flat[at] = multiplied(array, scaling).flat[at]
            found[0] = Leaf(found[0].keys, array, False)
        else:
            found[at] = Leaf(
                found[at].keys, np.asarray(multiplied(found[at].array, scaling)), False
            )
    return found


def _name(keys: Keys, shape: tuple[int, ...]) -> str:
    return "an array" if shape and not keys else label(keys)


def _fills(columns: Sequence[str], source: Any) -> bool:
    """Whether this is just one number for each of a roster's columns, with nothing to choose."""
    if isinstance(source, Mapping):
        return source.keys() == set(columns) and all(map(_is_number, source.values()))
    if isinstance(source, list | tuple):
        return len(source) == len(columns) and all(map(_is_number, source))
    if isinstance(source, np.ndarray) or is_tensor(source):
        return int(math.prod(source.shape)) == len(columns)
    return len(columns) == 1 and _is_number(source)


def _is_number(item: Any) -> bool:
    return isinstance(item, int | float) or getattr(item, "shape", None) == ()


def _has_no_header(values: Values) -> bool:
    columns = values.columns
    return isinstance(columns, list) and columns == [str(at + 1) for at in range(len(columns))]


def _entries(values: Values) -> list[Entry]:
    columns, count = values.columns, len(values.columns)
    if isinstance(columns, Structure):
        return [Entry(label(keys), shape) for keys, shape in columns.shapes.items()]
    if isinstance(columns, Numbered):
        shaped = values.restore(values.numbers[0])
        shape = shaped.shape if isinstance(shaped, np.ndarray) else (count,)
        return [Entry("an array", shape) if count > 1 else Entry(LONE_COLUMN, ())]
    return [Entry(name, ()) for name in columns]
