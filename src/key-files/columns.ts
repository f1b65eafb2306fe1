import { bare, type FieldName, type Fields, invalid, simplify, type Unread } from "./fields.ts";
import { isIgnored } from "./unused.ts";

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
  opc: ["opc", "opckey", "opcvalue", "encopckey", "authopc"],
  op: ["op", "opkey", "operatorkey", "opvalue"],
  opType: ["optype"],
  opValue: ["opopc", "opcop", "oporopc"],
  topc: ["topc", "enctopckey"],
  top: ["top"],
  amf: ["amf", "authenticationmanagementfield"],
  sqn: ["sqn", "sequencenumber", "sqndec", "sqndecimal"],
  sqnHex: ["sqnhex"],
  algorithm: ["algorithm", "auth", "authalgorithm", "algorithmid", "algo", "authalgo", "simalgo"],
  resBits: ["resbits"],
  iterations: ["iterations", "keccakiterations"],
  encryptedKey: ["eki", "encki", "kienc", "encryptedki", "kiencrypted", "encryptedkey", "encryptedk", "kencrypted"],
  status: ["status", "state", "simstatus", "simstate", "ltestate"],
  enabled: ["enabled", "active", "isactive", "isenabled"],
  barred: ["barred", "disabled", "blocked", "suspended", "subscriberstatus"],
  msisdn: ["msisdn", "phonenumber", "phone"],
  apn: ["apn", "apns", "activeapns", "apnlist", "apnname", "defaultapn", "dnn"],
  pdnType: ["pdntype", "pdptype", "iptype"],
  qci: ["qci", "5qi"],
  priority: ["arp", "arppriority", "prioritylevel"],
  address: ["ipalloc", "staticip", "ip", "ipaddress", "ipv4", "ipv4address", "staticipv4", "staticipaddress", "ueip"],
  ipv6Address: ["ipv6", "ipv6address", "staticipv6"],
  uplink: ["ueambrul", "ambrul", "ambruplink", "ambrup", "uplink"],
  downlink: ["ueambrdl", "ambrdl", "ambrdownlink", "ambrdown", "downlink"],
  apnUplink: ["apnambrul", "apnambruplink"],
  apnDownlink: ["apnambrdl", "apnambrdownlink"],
  sst: ["sst"],
  sd: ["sd"],
  tauSeconds: ["periodictauseconds"],
  accessRestriction: ["accessrestrictiondata", "accessrestriction"],
  charging: ["chargingcharacteristics"],
  profile: ["profilejson", "subscription"],
  group: ["group", "groupname"],
  groupPolicy: ["grouppolicy"],
};
const FIELDS = new Map(
  Object.entries(NAMES).flatMap(([field, names]) => names.map((name) => [name, field as FieldName])),
);

/** The field of each column, where it has one. */
export interface Layout {
  format: string;
  columns: (FieldName | undefined)[];
  names: readonly string[];
}

const SRSRAN: Layout = {
  format: "srsRAN",
  columns: [undefined, "algorithm", "imsi", "k", "opType", "opValue", "amf", "sqnHex", "qci", "address"],
  names: ["Name", "Auth", "IMSI", "Key", "OP_Type", "OP/OPc", "AMF", "SQN", "QCI", "IP_alloc"],
};
/** Before it had the Auth column. */
const OLD_SRSRAN: Layout = {
  format: SRSRAN.format,
  columns: SRSRAN.columns.filter((_, at) => at !== 1),
  names: SRSRAN.names.filter((_, at) => at !== 1),
};
const PYSIM: Layout = {
  format: "pySim",
  columns: [undefined, undefined, undefined, undefined, "imsi", undefined, "k", "opc"],
  names: ["name", "iccid", "mcc", "mnc", "imsi", "smsp", "ki", "opc"],
};

export function fieldNamed(name: string): FieldName | undefined {
  const whole = simplify(name);
  const plain = simplify(name.replace(/\(.*\)|\[.*\]/, "")).replace(/hex$/, "");
  // What is in brackets may describe the column, or may be what matters about it.
  const noted = /encrypt/.test(whole) || (plain === "op" && whole.endsWith("opc"));
  // So may a unit.
  const hasUnit = /[kmg](bps|bit)/.test(whole);
  return FIELDS.get(whole) ?? (noted || hasUnit ? undefined : FIELDS.get(plain));
}

/** Undefined unless the row names an IMSI column and a key column. */
export function headerLayout(cells: readonly string[], ignore?: string[]): Layout | undefined {
  let columns = cells.map((cell) =>
    cell && cell.length < 64 && !isIgnored(cell, ignore) ? fieldNamed(cell) : undefined,
  );
  if (!columns.includes("imsi") || !(columns.includes("k") || columns.includes("encryptedKey"))) return undefined;
  const rank = (at: number): number => NAMES[columns[at] as FieldName].indexOf(simplify(cells[at] as string)) >>> 0;
  columns = columns.map((field, at) => {
    const rivals = columns.flatMap((other, index) => (field && other === field && index !== at ? index : []));
    if (rivals.some((index) => rank(index) === rank(at) || (field === "k" && rank(index) + rank(at) === 1))) {
      throw invalid(`the header has two columns for ${field}`);
    }
    return rivals.some((index) => rank(index) < rank(at)) ? undefined : field;
  });
  const names = cells.map((cell, at) => cell.replace(/^\s*#/, "").trim() || `column ${at + 1}`);
  const simple = cells.map(simplify);
  // PyHSS's algo column is for GSM.
  if (simple.includes("aucid") && columns.includes("algorithm")) {
    names[columns.indexOf("algorithm")] += " (2G)";
    columns = columns.map((field) => (field === "algorithm" ? undefined : field));
  }
  if (simple.includes("authkey") && simple.includes("service")) {
    columns = columns.map((field, at) =>
      simple[at] === "service" && !isIgnored("service", ignore) ? "status" : field,
    );
    return { format: "Magma", columns, names };
  }
  if (!columns.includes("opType")) return { format: "table", columns, names };
  // Beside OP_Type there is one value, whatever its column is called, and SQN is srsRAN's.
  const renamed: Partial<Record<FieldName, FieldName>> = { op: "opValue", opc: "opValue", sqn: "sqnHex" };
  return { format: SRSRAN.format, columns: columns.map((field) => (field && renamed[field]) ?? field), names };
}

/** The formats that have no header, told by the shape of a row. */
export function impliedLayout(cells: readonly string[]): Layout | undefined {
  const has = (at: number, form: RegExp): boolean => form.test(bare(cells[at]));
  if (has(1, /^(mil|xor)$/i) && has(4, /^opc?$/i)) return SRSRAN;
  if (has(3, /^opc?$/i) && has(1, /^\d[\d.,e+]{5,}$/i) && cells.length >= 8) return OLD_SRSRAN;
  const isPysim = has(2, /^\d{1,3}$/) && has(3, /^\d{1,3}$/) && has(4, /^\d[\d.,e+]{5,}$/i);
  return isPysim && cells.length >= 8 && !cells.slice(8).some(bare) ? PYSIM : undefined;
}

export function fieldsIn({ columns }: Layout, cells: readonly string[]): Fields {
  const fields: Fields = {};
  for (const [at, field] of columns.entries()) if (field) fields[field] = cells[at];
  return fields;
}

export function unreadIn({ columns, names }: Layout, cells: readonly string[]): Unread {
  const unread: Unread = [];
  for (const [at, name] of names.entries()) {
    if (!columns[at] && (cells[at] || !/^column \d+$/.test(name))) unread.push([name, cells[at]]);
  }
  return unread;
}

export function ignoring(layout: Layout | undefined, ignore: string[] | undefined): Layout | undefined {
  const heeded = (at: number): boolean => !isIgnored(layout?.names[at] ?? "", ignore);
  return layout && { ...layout, columns: layout.columns.map((field, at) => (heeded(at) ? field : undefined)) };
}
