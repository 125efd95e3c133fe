/** Reading files as people save them. */

import assert from "node:assert/strict";
import { test } from "node:test";
import { at } from "../src/protocol/bytes.ts";
import { layOut } from "../src/survey/layout.ts";
import { folded, readTerms } from "../src/survey/terms.ts";
import { type Choices, LEAVE_OUT, noChoices } from "../src/table/choices.ts";
import { parseNumeral } from "../src/table/numerals.ts";
import { openFile, reviewFile } from "../src/table/review.ts";
import { readVectors } from "./paths.ts";
import { workbook } from "./workbook.ts";

const terms = readTerms(at(readVectors().files.surveys, 0).terms, "terms");
terms.columns = [
  {
    name: "pay",
    unit: "EUR",
    range: ["0", "9000"],
    decimals: 2,
    typical: ["1000", "5000"],
    edges: [],
    cuts: [],
  },
];

async function review(contents: string | Uint8Array, choices: Partial<Choices> = {}) {
  assert.ok(terms.table);
  const file = await openFile(typeof contents === "string" ? Buffer.from(contents) : contents);
  return reviewFile(layOut(terms), terms.table, file, { ...noChoices(), ...choices });
}

async function problems(contents: string | Uint8Array, choices: Partial<Choices> = {}) {
  const { reading, numbers } = await review(contents, choices);
  assert.equal(numbers, undefined);
  return reading?.rows.flatMap(({ cells }) => cells.flatMap(({ problem }) => problem ?? []));
}

test("a numeral is read by the mark that was chosen, or not at all", () => {
  const cases: [string, number | undefined, number | undefined][] = [
    ["1,234", 1234, 1.234],
    ["43.500,00 €", undefined, 43500],
    ["-€1,000.5", -1000.5, undefined],
    ["CHF 1’000", 1000, 1000],
    ["1\u202f000,5", undefined, 1000.5],
    ["0,125", undefined, 0.125],
    ["1 234,567", undefined, 1234.567],
    ["1’234.567", 1234.567, undefined],
    ["45 TSD", undefined, undefined],
    ["JAN 25", undefined, undefined],
    ["12,5", undefined, 12.5],
    ["−.5e2", -50, undefined],
  ];
  for (const text of ["", ".", "5%", "5k", "--5", "1 2", "0x10", "1e999", "2026-01-01", "(5)"])
    cases.push([text, undefined, undefined]);
  for (const [text, point, comma] of cases) {
    assert.deepEqual(
      [parseNumeral(text, ".")?.value, parseNumeral(text, ",")?.value],
      [point, comma],
      text,
    );
  }
});

test("the same table gives the same numbers however it was saved", async () => {
  const clean = "level,pay\njunior,1200\nsenior,3400\n";
  const { numbers } = await review(clean);
  assert.ok(numbers?.includes(120000n));
  const saved = [
    `\ufeff${clean.replaceAll("\n", "\r\n")}`,
    clean.replaceAll("\n", "\r"),
    Buffer.from(`\ufeff${clean.replaceAll(",", "\t")}`, "utf16le"),
    'Pay;note; LEVEL \n"1 200 EUR";"a;\nb";Junior\n\n€3400;;SENIOR;;',
    workbook([
      ["level", "pay"],
      ["junior", 1200],
      ["senior", "3400"],
    ]),
  ];
  for (const contents of saved) assert.deepEqual((await review(contents)).numbers, numbers);
});

test("the page asks where it could only guess", async () => {
  assert.match((await review("level;pay\njunior;1,200")).todo, /how your file writes numbers/);
  assert.match((await review("level,pay,pay\njunior,1,2")).todo, /column for pay/);
  assert.match((await review('level,pay\n"junior,1\nsenior,2')).todo, /Row 2 has a stray/);
  const latin = Buffer.from("level,pay\nfrüh,1200\nalt,5", "latin1");
  assert.match((await review(latin)).todo, /alphabet/);
  const levels = new Map([
    [
      "level",
      new Map([
        ["früh", 0],
        ["alt", LEAVE_OUT],
      ]),
    ],
  ]);
  const { reading } = await review(latin, { encoding: "windows-1252", levels });
  assert.deepEqual(
    reading?.groups.map(({ count, mean }) => [count, mean]),
    [
      [1, 1200],
      [0, null],
    ],
  );
});

test("a level matches whatever its case, and however its accents are stored", () => {
  assert.deepEqual(["STRASSE", "E\u0301"].map(folded), ["Straße", "é"].map(folded));
});

test("each problem names its cell, and keeps the numbers back", async () => {
  assert.deepEqual(await problems("level,pay\nboss,1\njunior,9001\njunior,$5\njunior,1,200"), [
    "A2: Not on the survey’s list",
    "B3: Outside 0 to 9\u00a0000",
    "B4: Not in EUR",
    "A5: This row has more cells than there are headings",
  ]);
  const book = workbook(
    [
      ["level", "pay"],
      ["junior", "#DIV/0!"],
      ["junior", 1],
    ],
    4,
  );
  assert.deepEqual(await problems(book, { header: 3 }), ["B5: Not a number"]);
  assert.match((await review(`level,pay\n${"junior,1\n".repeat(1001)}`)).todo, /allows 1\u00a0000/);
});

test("totals, values that are not typical and empty cells get warnings", async () => {
  const { reading } = await review(
    "level,pay\njunior,100\njunior,200\njunior,300\njunior,600\nsenior,n/a",
    { unknown: ["n/a"] },
  );
  assert.match(
    reading?.warnings.join("\n") ?? "",
    /middle value for pay is 250.*\nRow 5 looks like a total.*\nAn empty or unknown value keeps 1 row/,
  );
});

test("a row that is ticked stays where it was, and is not counted", async () => {
  const csv = "level,pay\njunior,1000\njunior,2000\njunior,3000\njunior,6000\nsenior,x";
  const { reading } = await review(csv, { leftOut: new Set([4, 5]) });
  assert.deepEqual(
    reading?.rows.map(({ row }) => row),
    [5, 4, 1, 2, 3],
  );
  assert.deepEqual(
    [reading?.groups[0]?.mean, reading?.counts.problem, reading?.warnings],
    [2000, 0, []],
  );
});

const THREE_ROWS = [
  ["level", "pay"],
  ["junior", 1111],
  ["junior", 2222],
  ["junior", 3000],
];
const edited = (from: string, to: string) =>
  workbook(THREE_ROWS, 1, (sheet) => sheet.replace(from, to));

test("a formula with no saved result is a problem, and not an empty cell", async () => {
  for (const formula of ["<f>B2*2</f>", "<f>B2*2</f><v/>", '<f t="shared" si="0"/><v></v>']) {
    assert.match(
      String(await problems(edited("<v>2222</v>", formula))),
      /^B3: This formula has no/,
    );
  }
  const saved = await review(edited("<v>2222</v>", "<f>B2*2</f><v>2222</v>"));
  assert.equal(saved.reading?.groups[0]?.mean, 2111);
  const blank = await review(edited("><v>2222</v>", ' t="str"><f>""</f><v></v>'));
  assert.equal(blank.reading?.counts.incomplete, 1);
});

test("a hidden row gets a warning until it is left out", async () => {
  const book = edited('<row r="3">', '<row r="3" hidden="1">');
  assert.match(String((await review(book)).reading?.warnings), /hides 1 row .* row 3\./);
  assert.deepEqual((await review(book, { leftOut: new Set([2]) })).reading?.warnings, []);
});

test("a row of figures that is taken for the headings gets a warning", async () => {
  const columns = new Map([
    ["level", 0],
    ["pay", 1],
  ]);
  const warnings = async (header: number) =>
    (await review("junior,1200\nsenior,3400", { columns, header })).reading?.warnings;
  assert.match(String(await warnings(0)), /is a number, 1200, and is not counted/);
  assert.deepEqual(await warnings(-1), []);
});

test("every job title can be matched, however many there are", async () => {
  const csv = `level,pay\n${Array.from({ length: 70 }, (_, row) => `title ${row},1000\n`).join("")}`;
  const levels = new Map<string, Map<string, number>>();
  for (const asked of [40, 70]) {
    const words = (await review(csv, { levels })).reading?.strangers.get("level") ?? [];
    assert.equal(words.length, asked);
    levels.set("level", new Map(words.map((word) => [word, 0])));
  }
  assert.equal((await review(csv, { levels })).reading?.counts.counted, 70);
});

test("the list for leaving out rows counts the values that it omits", async () => {
  const csv = `level,pay\n${Array.from({ length: 70 }, (_, row) => `junior,${1000 + row}\n`).join("")}`;
  const { filterValues, unlistedValues } = await review(csv, { filterColumn: 1 });
  assert.deepEqual([filterValues.length, unlistedValues], [60, 10]);
});

test("a far cell is refused however its address is written", async () => {
  for (const row of [
    '<row r="999999999"/>',
    '<row r="1e9"/>',
    "<row><c r='XFD99999'><v>1</v></c></row>",
  ]) {
    await assert.rejects(review(workbook([], 1, () => row)), /too large/);
  }
});

test("files that cannot be read say what to do", async () => {
  await assert.rejects(review(""), /empty/);
  await assert.rejects(review(Buffer.from("d0cf11e0a1b11ae10000", "hex")), /no password/);
  await assert.rejects(review(workbook([["a"]]).subarray(0, 200)), /cannot be read/);
  await assert.rejects(review(workbook([new Array(100).fill(1)], 1_000_000)), /too large/);
});
