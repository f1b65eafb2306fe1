import { bare, type FieldName, type Fields, invalid } from "./fields.ts";

/** Each field's column names, in lower case and without punctuation. Where a file has several, the first wins. */
const NAMES: Record<FieldName, string[]> = {
  imsi: ["imsi", "supi", "ueid", "imsinumber", "imsino", "imsi1", "simimsi", "subscriberimsi"],
  k: [
    "k",
    "ki",
    "key",
    "kikey",
    "keyk",
    "keyki",
    "subscriberkey",
    "authkey",
    "authenticationkey",
    "permanentkey",
    "permanentkeyvalue",
    "encpermanentkey",
    "secretkey",
  ],
  opc: ["opc", "opckey", "opcvalue", "encopckey"],
  op: ["op", "opkey", "operatorkey", "opvalue"],
  opType: ["optype"],
  opValue: ["opopc", "opcop", "oporopc"],
  topc: ["topc", "enctopckey"],
  top: ["top"],
  amf: ["amf", "authenticationmanagementfield"],
  sqn: ["sqn", "sequencenumber", "sqndec", "sqndecimal"],
  sqnHex: ["sqnhex"],
  algorithm: ["algorithm", "auth", "authalgorithm", "algorithmid", "algo"],
  resBits: ["resbits"],
  iterations: ["iterations", "keccakiterations"],
  encryptedKey: ["eki", "encki", "kienc", "encryptedki", "kiencrypted", "encryptedkey", "encryptedk", "kencrypted"],
};
const FIELDS = new Map(
  Object.entries(NAMES).flatMap(([field, names]) => names.map((name) => [name, field as FieldName])),
);

/** The field of each column, where it has one. */
export interface Layout {
  format: string;
  columns: (FieldName | undefined)[];
}

const SRSRAN: Layout = {
  format: "srsRAN",
  columns: [undefined, "algorithm", "imsi", "k", "opType", "opValue", "amf", "sqnHex", undefined, undefined],
};
const PYSIM: Layout = {
  format: "pySim",
  columns: [undefined, undefined, undefined, undefined, "imsi", undefined, "k", "opc"],
};

const simplify = (name: string): string =>
  name
    .normalize("NFKC")
    .toLowerCase()
    .replace(/[^a-z\d]/g, "");

export function fieldNamed(name: string): FieldName | undefined {
  const whole = simplify(name);
  const plain = simplify(name.replace(/\(.*\)|\[.*\]/, "")).replace(/hex$/, "");
  // What is in brackets may describe the column, or may be what matters about it.
  const noted = /encrypt/.test(whole) || (plain === "op" && whole.endsWith("opc"));
  return FIELDS.get(whole) ?? (noted ? undefined : FIELDS.get(plain));
}

/** Undefined unless the row names an IMSI column and a key column. */
export function headerLayout(cells: readonly string[]): Layout | undefined {
  let columns = cells.map((cell) => (cell.length < 64 ? fieldNamed(cell) : undefined));
  if (!columns.includes("imsi") || !(columns.includes("k") || columns.includes("encryptedKey"))) return undefined;
  const rank = (at: number): number => NAMES[columns[at] as FieldName].indexOf(simplify(cells[at] as string)) >>> 0;
  columns = columns.map((field, at) => {
    const rivals = columns.flatMap((other, index) => (field && other === field && index !== at ? index : []));
    if (rivals.some((index) => rank(index) === rank(at) || (field === "k" && rank(index) + rank(at) === 1))) {
      throw invalid(`the header has two columns for ${field}`);
    }
    return rivals.some((index) => rank(index) < rank(at)) ? undefined : field;
  });
  // PyHSS's algo column is for GSM.
  if (cells.some((cell) => simplify(cell) === "aucid"))
    columns = columns.map((field) => (field === "algorithm" ? undefined : field));
  if (!columns.includes("opType")) return { format: "table", columns };
  // Beside OP_Type there is one value, whatever its column is called, and SQN is srsRAN's.
  const renamed: Partial<Record<FieldName, FieldName>> = { op: "opValue", opc: "opValue", sqn: "sqnHex" };
  return { format: SRSRAN.format, columns: columns.map((field) => (field && renamed[field]) ?? field) };
}

/** The two formats that have no header, told by the shape of a row. */
export function impliedLayout(cells: readonly string[]): Layout | undefined {
  const has = (at: number, form: RegExp): boolean => form.test(bare(cells[at]));
  if (has(1, /^(mil|xor)$/i) && has(4, /^opc?$/i)) return SRSRAN;
  const isPysim = has(2, /^\d{1,3}$/) && has(3, /^\d{1,3}$/) && has(4, /^\d[\d.,e+]{5,}$/i);
  return isPysim && cells.length >= 8 && !cells.slice(8).some(bare) ? PYSIM : undefined;
}

export function fieldsIn({ columns }: Layout, cells: readonly string[]): Fields {
  const fields: Fields = {};
  for (const [at, field] of columns.entries()) if (field) fields[field] = cells[at];
  return fields;
}
