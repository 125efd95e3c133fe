/** Reading a file's rows once its columns are matched. */

import { at } from "../protocol/bytes.ts";
import { isComplete, type Layout, numbersOf, type Row } from "../survey/layout.ts";
import {
  groupsOf,
  panelsOf,
  ROWS_COLUMN,
  stepsPerUnit,
  type Table,
  toSteps,
} from "../survey/terms.ts";
import { counted, formatted, listed } from "../wording.ts";
import { type Choices, LEAVE_OUT, type Reading, ROWS_PER_PAGE, type ShownRow } from "./choices.ts";
import {
  hasTotalLabel,
  hiddenRows,
  mixedCurrencies,
  numberAsHeading,
  sumOfTheRest,
  untypical,
} from "./doubts.ts";
import { bandOf, type Field, fieldsOf, levelFinder, readNumber } from "./fields.ts";
import { columnLetters, type Value } from "./sheets.ts";

/** More words are asked about as these are answered. */
const MOST_OPEN_QUESTIONS = 40;

/** A cell as read: a number, or the position of a level. It is null if empty or refused. */
interface Entry {
  value: number | null;
  problem?: string;
  currency?: string;
}

interface Line {
  row: number;
  cells: Value[];
  entries: Entry[];
  /** What the row would be if the user had not ticked it. So a tick does not move the row. */
  status: Exclude<ShownRow["status"], "left out">;
  isTicked: boolean;
  looksLikeTotal: boolean;
}

const shownStatus = ({ status, isTicked }: Line): ShownRow["status"] =>
  isTicked && status !== "filtered" ? "left out" : status;

/** The reader of one field's cells. It gathers the words that are not levels in `strangers`. */
function cellReader(
  field: Field,
  choices: Choices,
  strangers: Set<string>,
): (cell: Value) => Entry | "skip" {
  const findLevel = levelFinder(field);
  const answers = choices.levels.get(field.name);
  let open = 0;
  return (cell) => {
    const text = String(cell);
    if (text === "" || choices.unknown.includes(text)) return { value: null };
    if (field.levels.length === 0) {
      const found = readNumber(cell, field, choices.decimalMark || ".");
      return "problem" in found ? { value: null, ...found } : found;
    }
    const isNew = findLevel(cell) === undefined && !strangers.has(text);
    if (isNew && (answers?.has(text) || open++ < MOST_OPEN_QUESTIONS)) strangers.add(text);
    const level = findLevel(cell) ?? answers?.get(text);
    if (level === LEAVE_OUT) return "skip";
    return level === undefined
      ? { value: null, problem: "Not on the survey’s list" }
      : { value: level };
  };
}

/** The row in the survey's own terms, or null if it has an empty level. */
function surveyRow({ terms }: Layout, table: Table, entries: readonly Entry[]): Row | null {
  let group = 0;
  for (const [index, grouping] of table.by.entries()) {
    const { value } = at(entries, index);
    if (value === null) return null;
    group =
      group * grouping.levels.length +
      (grouping.bands.length > 0 ? bandOf(value, grouping) : value);
  }
  let next = table.by.length;
  const values = terms.columns.map((column) => {
    const value = column.name === ROWS_COLUMN ? 1 : at(entries, next++).value;
    return value === null ? null : toSteps(value, column);
  });
  return { group, values };
}

/** The groups' counts and means come from the very numbers that go into the envelope. */
function groupFigures(
  { cells }: Layout,
  table: Table,
  numbers: readonly bigint[],
): Reading["groups"] {
  const groups = groupsOf(table);
  const number = (place: number) => Number(at(numbers, place - 1));
  return cells.flatMap(({ group, rows, weight, measures }) =>
    measures.map(({ column, sum }) => ({
      levels: at(groups, group),
      column: column.name,
      count: number(rows.place),
      mean: number(weight) > 0 ? number(sum.place) / number(weight) / stepsPerUnit(column) : null,
    })),
  );
}

function warningsOf(fields: readonly Field[], lines: readonly Line[]): string[] {
  const sound = lines.filter(({ status }) => status === "counted");
  const warnings = fields.flatMap((field, index) => {
    if (field.levels.length > 0) return [];
    const entry = ({ entries }: Line) => at(entries, index);
    const values = (some: readonly Line[]) => some.map((line) => entry(line).value ?? 0);
    const filled = sound.filter((line) => entry(line).value !== null);
    const totalRow = filled[sumOfTheRest(values(filled))];
    if (totalRow) totalRow.looksLikeTotal = true;
    const kept = filled.filter(({ isTicked }) => !isTicked);
    const currencies = new Set(kept.map((line) => entry(line).currency ?? ""));
    return [...untypical(field, values(kept)), ...mixedCurrencies(field, currencies)];
  });
  const totals = sound
    .filter(({ looksLikeTotal, isTicked }) => looksLikeTotal && !isTicked)
    .map(({ row }) => String(row + 1));
  if (totals.length > 0) {
    const which =
      totals.length === 1
        ? `Row ${totals[0]} looks`
        : `${counted(totals.length, "row")}, such as ${listed(totals.slice(0, 2))}, look`;
    warnings.push(`${which} like a total. Leave totals out, or the same figures count twice.`);
  }
  const incomplete = lines.filter((line) => shownStatus(line) === "incomplete").length;
  if (incomplete > 0)
    warnings.push(
      `An empty or unknown value keeps ${counted(incomplete, "row")} from being counted. Cells that are merged in Excel are empty, except for the first.`,
    );
  return warnings;
}

function shownRow(line: Line, fields: readonly Field[], columns: readonly number[]): ShownRow {
  const { row, isTicked, looksLikeTotal } = line;
  const cells = fields.map((field, index) => {
    const column = at(columns, index);
    const { value, problem } = line.entries[index] ?? { value: null };
    const written = String(line.cells[column] ?? "").slice(0, 80);
    if (problem && !isTicked)
      return { text: written, problem: `${columnLetters(column)}${row + 1}: ${problem}` };
    return { text: value === null ? written : (field.levels[value] ?? formatted(value)) };
  });
  return { row, status: shownStatus(line), looksLikeTotal, cells };
}

function urgency({ status, looksLikeTotal }: Line): number {
  if (status === "counted" && looksLikeTotal) return 1;
  return { problem: 0, incomplete: 2, counted: 3, filtered: 4 }[status];
}

export interface Source {
  rows: readonly Value[][];
  hidden: ReadonlySet<number>;
  /** The column of each field. */
  columns: readonly number[];
  /** A text file's row must have no cell past this many, which would mean that cells have slipped. */
  width: number;
}

export function readRows(
  layout: Layout,
  table: Table,
  source: Source,
  choices: Choices,
): { todo: string; reading: Reading; numbers?: bigint[] } {
  const fields = fieldsOf(layout.terms);
  const panels = panelsOf(layout.terms, table);
  const strangers = fields.map(() => new Set<string>());
  const readers = fields.map((field, index) => cellReader(field, choices, at(strangers, index)));
  const filters = [...choices.filters];
  const rows: Row[] = [];

  function read(cells: Value[], row: number): Pick<Line, "status" | "entries"> {
    if (filters.some(([column, values]) => values.has(String(cells[column] ?? ""))))
      return { status: "filtered", entries: [] };

    const entries = readers.map((reader, index) => reader(cells[at(source.columns, index)] ?? ""));
    if (!entries.every((entry) => entry !== "skip")) return { status: "filtered", entries: [] };
    if (cells.slice(source.width).some((cell) => cell !== "")) {
      entries[0] = { value: null, problem: "This row has more cells than there are headings" };
    }
    if (entries.some(({ problem }) => problem)) return { status: "problem", entries };
    const found = surveyRow(layout, table, entries);
    if (!found || !panels.some((panel) => isComplete(layout.terms, found, panel)))
      return { status: "incomplete", entries };
    if (!choices.leftOut.has(row)) rows.push(found);
    return { status: "counted", entries };
  }

  const lines = source.rows.flatMap((cells, row): Line[] =>
    row > choices.header && cells.some((cell) => cell !== "")
      ? [
          {
            row,
            cells,
            isTicked: choices.leftOut.has(row),
            looksLikeTotal: hasTotalLabel(cells),
            ...read(cells, row),
          },
        ]
      : [],
  );
  const headings = source.rows[choices.header] ?? [];
  const unseen = lines.filter(
    (line) => shownStatus(line) === "counted" && source.hidden.has(line.row),
  );
  const warnings = [
    ...fields.flatMap((field, index) =>
      numberAsHeading(field, headings[at(source.columns, index)] ?? ""),
    ),
    ...warningsOf(fields, lines),
    ...hiddenRows(unseen.map(({ row }) => row)),
  ];
  const counts = { counted: 0, problem: 0, incomplete: 0, "left out": 0, filtered: 0 };
  for (const line of lines) counts[shownStatus(line)]++;
  const numbers = numbersOf(layout, table, rows);
  const first = choices.page * ROWS_PER_PAGE;
  const page = lines.sort((a, b) => urgency(a) - urgency(b)).slice(first, first + ROWS_PER_PAGE);
  const reading = {
    strangers: new Map(fields.map(({ name }, index) => [name, [...at(strangers, index)]])),
    rows: page.map((line) => shownRow(line, fields, source.columns)),
    rowCount: lines.length,
    counts,
    groups: groupFigures(layout, table, numbers),
    warnings,
  };

  let todo = "";
  if (counts.problem > 0)
    todo = `There is a problem in ${counted(counts.problem, "row")}. Leave such rows out, or correct your file and choose it again.`;
  else if (rows.length === 0)
    todo = "No row is counted. Check the row of headings, and the rows that you left out.";
  else if (rows.length > table.max_rows)
    todo = `You have ${counted(rows.length, "row")}, but this survey allows ${formatted(table.max_rows)}. Tell the organiser.`;
  return todo ? { todo, reading } : { todo, reading, numbers };
}
