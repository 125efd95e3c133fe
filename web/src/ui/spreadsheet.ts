/** Giving figures from a file: the rows as read, and each group's count and mean. */

import { Problem } from "../problem.ts";
import type { Table, Terms } from "../survey/terms.ts";
import {
  type Choices,
  noChoices,
  type Reading,
  type Review,
  ROWS_PER_PAGE,
  type ShownRow,
} from "../table/choices.ts";
import { fieldsOf } from "../table/fields.ts";
import { counted, formatted, rounded } from "../wording.ts";
import { read } from "./background.ts";
import {
  alerts,
  button,
  type Child,
  checkbox,
  el,
  filePicker,
  fill,
  hint,
  notice,
  section,
  table,
} from "./dom.ts";
import { type Entry, warningBox } from "./entry.ts";
import { leavingOut, matching, toggled, type View } from "./questions.ts";

const STATUS = {
  counted: "Counted",
  problem: "Problem",
  incomplete: "Lacks a value",
  "left out": "Left out",
  filtered: "Left out",
};

function rowCells(
  { row, status, looksLikeTotal, cells }: ShownRow,
  { choices, change }: View,
): Child[] {
  const tick = (checked: boolean) =>
    change({ leftOut: toggled(choices.leftOut, row, checked), page: choices.page });
  const isOut = status === "left out" || status === "filtered";
  const isSuspect = looksLikeTotal && !isOut;
  return [
    String(row + 1),
    status !== "filtered" &&
      checkbox(
        `row-${row}`,
        el("span", { class: "unseen" }, `Leave out row ${row + 1}`),
        isOut,
        tick,
      ),
    ...cells.map(({ text, problem }) =>
      el(
        "span",
        { class: problem ? "fault" : isOut && "out" },
        text,
        problem && el("small", {}, problem),
      ),
    ),
    el(
      "span",
      { class: `tag ${isSuspect ? "suspect" : status.replace(" ", "-")}` },
      isSuspect ? "Looks like a total" : STATUS[status],
    ),
  ];
}

function rowsAsRead(view: View, { rows, rowCount }: Reading): Child {
  const { page } = view.choices;
  const last = Math.min((page + 1) * ROWS_PER_PAGE, rowCount);
  const turn = (label: string, to: number, can: boolean) =>
    button(label, () => can && view.change({ page: to }), {
      id: label,
      "aria-disabled": String(!can),
    });
  return section(
    "Check your rows",
    leavingOut(view),
    table(
      "Your rows as read",
      ["Row", "Leave out", ...view.fields.map(({ name }) => name), "Status"],
      rows.map((row) => rowCells(row, view)),
    ),
    rowCount > ROWS_PER_PAGE &&
      el(
        "div",
        { class: "pager" },
        hint(
          `${last - rows.length + 1} to ${last} of ${counted(rowCount, "row")}. Any that need a look come first.`,
        ),
        turn("Previous", page - 1, page > 0),
        turn("Next", page + 1, last < rowCount),
      ),
  );
}

function groupsAsRead({ by }: Table, { groups }: Reading): Child {
  const columns = new Set(groups.map(({ column }) => column));
  const labels = [...by.map(({ name }) => name), ...(columns.size > 1 ? ["Column"] : [])];
  const rows = groups.map(({ levels, column, count, mean }) => [
    ...[...levels, column].slice(0, labels.length),
    formatted(count),
    mean === null ? "–" : rounded(mean),
  ]);
  const average = columns.size > 1 ? "Average" : `Average ${[...columns].join()}`;
  return section(
    "Do these figures look right?",
    hint(
      "Only you see this table. Your envelope holds sealed totals, and no names or single rows.",
    ),
    table("Your groups", [...labels, "Rows", average], rows, labels.length),
  );
}

function summary({ todo, reading }: Review): Child {
  if (todo || !reading) return notice(reading ? "problem" : "warning", todo);
  const out = reading.rowCount - reading.counts.counted;
  return notice(
    "good",
    `${counted(reading.counts.counted, "row")} will be counted${out > 0 ? `, and ${formatted(out)} will not` : ""}.`,
  );
}

export function spreadsheetEntry(terms: Terms, asked: Table): Entry {
  const fields = fieldsOf(terms);
  const warnings = warningBox();
  const [questions, state, results] = [el("div", {}), el("div", { role: "status" }), el("div", {})];
  const failure = alerts();
  let choices = noChoices();
  let latest: Promise<Review> | undefined;

  async function refresh(): Promise<void> {
    const mine = read("review", choices);
    latest = mine;
    const review = await mine;
    if (latest !== mine) return;
    const view = { fields, choices, review, change };
    const { reading } = review;
    fill(questions, matching(view));
    fill(state, summary(review));
    fill(
      results,
      reading && [
        rowsAsRead(view, reading),
        groupsAsRead(asked, reading),
        warnings.show(reading.warnings),
      ],
    );
  }

  function change(changes: Partial<Choices>): void {
    choices = { ...choices, page: 0, ...changes };
    void failure.attempt(refresh);
  }

  const picker = filePicker(
    "table",
    "Your spreadsheet",
    "An Excel workbook (.xlsx) or a .csv file. It stays on this computer.",
    async (file) => {
      latest = undefined;
      choices = noChoices();
      for (const place of [questions, state, results]) fill(place);
      await read("openTable", { terms, file });
      await refresh();
      return file.name;
    },
  );

  async function numbers(): Promise<bigint[]> {
    const review = await latest;
    if (!review?.numbers) throw new Problem(review?.todo ?? "Choose your spreadsheet first.");
    warnings.require(review.reading?.warnings ?? []);
    return review.numbers;
  }
  return { element: [picker, questions, failure.element, state, results], numbers };
}
