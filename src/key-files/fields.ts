import { MusterError } from "../core/errors.ts";
import { keyFault, type SubscriberKey } from "../crypto/algorithm.ts";
import { equal } from "../crypto/bytes.ts";
import { deriveOpc } from "../crypto/milenage.ts";
import { deriveTopc } from "../crypto/tuak.ts";
import type { NewSubscriber } from "../subscription/subscriber.ts";

/** `opType` says what `opValue` is. `sqnHex` is an SQN whose format says that it is hex. */
export type FieldName =
  | "imsi"
  | "k"
  | "opc"
  | "op"
  | "opType"
  | "opValue"
  | "topc"
  | "top"
  | "amf"
  | "sqn"
  | "sqnHex"
  | "algorithm"
  | "resBits"
  | "iterations"
  | "encryptedKey"
  | "status"
  | "enabled"
  | "barred"
  | "msisdn"
  | "apn"
  | "pdnType"
  | "qci"
  | "priority"
  | "address"
  | "ipv6Address"
  | "uplink"
  | "downlink"
  | "apnUplink"
  | "apnDownlink"
  | "sst"
  | "sd"
  | "tauSeconds"
  | "accessRestriction"
  | "charging"
  | "profile"
  | "group"
  | "groupPolicy";

/** One subscriber as a key file spells it. */
export type Fields = Partial<Record<FieldName, string>>;

/** What a reader makes of one row or document: its fields, or why it has none. */
export type Entry = { line: number } & ({ fields: Fields; profile?: Json; unread?: Unread } | { fault: string });

/** The columns or fields that a reader has no use for. */
export type Unread = [name: string, value: string | undefined][];

// biome-ignore lint/suspicious/noExplicitAny: the shapes are other programs', and every value is checked before use
export type Json = any;

/** What a file cannot say for itself. */
export interface FieldOptions {
  /** For rows that have neither OP nor OPc. */
  op?: string | undefined;
  /** The column that is labelled OPc holds OP. */
  opcIsOp?: boolean | undefined;
  sqnBase?: "hex" | "decimal" | undefined;
  shortImsis?: boolean | undefined;
  /** For rows that have QoS or an address, and name no APN. */
  apn?: string | undefined;
  /** Columns and fields to do without. */
  ignore?: string[] | undefined;
}

/** Only the separation bit, which EPS needs (TS 33.401, clause 6.1.1). */
export const DEFAULT_AMF = 0x8000;
export const ENCRYPTED =
  "the keys are encrypted under a transport key; decrypt them as the vendor describes, and import the result";

const SCIENTIFIC = /^(\d)(?:[.,](\d+))?e\+?(\d{1,2})$/i;
const ABSENT = /^(null|none|nil|n\/a|na|nan|-|\\n)$/i;

export const invalid = (cause: string): MusterError => new MusterError("invalid-input", cause);

export const simplify = (name: string): string =>
  name
    .normalize("NFKC")
    .toLowerCase()
    .replace(/[^a-z\d]/g, "");

/** Takes off what spreadsheets, and people who fight them, put round a value. */
export function bare(text: string | undefined): string {
  if (!text || /^\w{5,}$/.test(text)) return text ?? "";
  const value = text
    .normalize("NFKC")
    .replace(/[\u200b-\u200f\ufeff]/g, "")
    .replace(/^[\s='"]+|[\s'"]+$/g, "");
  return ABSENT.test(value) ? "" : value;
}

/** Digits without grouping, or a zero fraction. */
function digitsOf(text: string): string {
  if (/^\d{1,3}([,.' ])\d{3}(\1\d{3})*$/.test(text)) return text.replace(/\D/g, "");
  return text.replace(/[.,]0{1,2}$/, "");
}

/** A long number that a spreadsheet may have reformatted. */
export function wholeDigits(name: string, text: string): string {
  const [, lead, rest = "", exponent] = SCIENTIFIC.exec(text) ?? [];
  if (lead && rest.length !== Number(exponent))
    throw invalid(`${name} is in scientific notation: a spreadsheet rounded it, so export that column as text`);
  return lead ? lead + rest : digitsOf(text).replace(/[\s-]/g, "");
}

function parseImsi(text: string, { shortImsis }: FieldOptions): string {
  if (/^\d{15}$/.test(text)) return text;
  if (!text) throw invalid("the IMSI is missing");
  const imsi = wholeDigits("the IMSI", text.replace(/^imsi-?/i, ""));
  if (!/^\d+$/.test(imsi)) throw invalid("the IMSI has something other than digits");
  if (imsi.length > 15 || imsi.length < 6) throw invalid(`the IMSI has ${imsi.length} digits, and must have 6 to 15`);
  if (imsi.length < 14 && !shortImsis) {
    throw invalid(
      `the IMSI has only ${imsi.length} digits: a spreadsheet may have dropped its leading zeros (if it is whole, give --short-imsis)`,
    );
  }
  return imsi;
}

function hex(name: string, text: string, ...lengths: number[]): Buffer {
  if (!text) throw invalid(`${name} is missing`);
  const digits = /^[\da-f]+$/i.test(text) ? text : text.replace(/(^|[\s,:])0x|\\x|^[xh]'|h$|[\s:,_-]/gi, "");
  if (digits.length < 32 && SCIENTIFIC.test(text) && /[.,+]/.test(text))
    throw invalid(`${name} is in scientific notation: a spreadsheet rounded it`);
  if (!/^[\da-f]+$/i.test(digits)) throw invalid(`${name} has a character that is not a hex digit`);
  if (!lengths.includes(digits.length))
    throw invalid(`${name} must be ${lengths.join(" or ")} hex digits, and has ${digits.length}`);
  return Buffer.from(digits, "hex");
}

function parseAlgorithm(fields: Fields): SubscriberKey["algorithm"] {
  const name = bare(fields.algorithm).toLowerCase();
  if (name === "tuak" || (!name && (bare(fields.topc) || bare(fields.top)))) return "tuak";
  if (!name || name.startsWith("mil")) return "milenage";
  if (name.startsWith("xor")) throw invalid("the algorithm is XOR, the test algorithm; Muster has MILENAGE and TUAK");
  throw invalid("the algorithm is neither milenage nor tuak");
}

/** Only a label tells OP from OPc. */
function operatorKeys(fields: Fields, options: FieldOptions): { op: string; opc: string } {
  let [op, opc] = [bare(fields.top) || bare(fields.op), bare(fields.topc) || bare(fields.opc)];
  const [type, value] = [bare(fields.opType).toLowerCase(), bare(fields.opValue)];
  if (value && type === "op") op = value;
  else if (value && type === "opc") opc = value;
  else if (value) throw invalid("nothing says whether the operator key is OP or OPc; label it op or opc");
  if (options.opcIsOp && opc) return { op: opc, opc: "" };
  if (op || opc || options.op) return { op: op || (opc ? "" : (options.op as string)), opc };
  throw invalid("there is neither OP nor OPc; give the operator's OP with --op");
}

function parseKey(fields: Fields, options: FieldOptions): SubscriberKey {
  if (!bare(fields.k) && bare(fields.encryptedKey)) throw invalid(ENCRYPTED);
  const algorithm = parseAlgorithm(fields);
  const tuak = algorithm === "tuak";
  const k = tuak ? hex("K", bare(fields.k), 32, 64) : hex("K", bare(fields.k), 32);
  const { op, opc } = operatorKeys(fields, options);
  const [resBits, iterations] = [Number(bare(fields.resBits) || 64), Number(bare(fields.iterations) || 1)];
  const key: SubscriberKey = tuak
    ? { algorithm, k, opc: Buffer.alloc(32), resBits, iterations }
    : { algorithm, k, opc: k };
  const fault = keyFault(key);
  if (fault) throw invalid(fault);
  const derived = op
    ? tuak
      ? deriveTopc(k, hex("TOP", op, 64), iterations)
      : deriveOpc(k, hex("OP", op, 32))
    : undefined;
  key.opc = opc ? hex(tuak ? "TOPc" : "OPc", opc, tuak ? 64 : 32) : (derived as Buffer);
  if (derived && !equal(derived, key.opc))
    throw invalid("OPc does not follow from K and OP; one of them is wrong, or they are swapped");
  return key;
}

function parseAmf(text: string): number {
  if (!text) return DEFAULT_AMF;
  const digits = digitsOf(text);
  return hex("AMF", /^\d{1,3}$/.test(digits) ? digits.padStart(4, "0") : digits, 4).readUInt16BE(0);
}

/** The base follows from the format or a prefix, never from the digits. */
function parseSqn(fields: Fields, { sqnBase }: FieldOptions): number {
  const text = bare(fields.sqnHex) || bare(fields.sqn);
  if (!text) return 0;
  const isHex = /^0x/i.test(text) || bare(fields.sqnHex) !== "" || sqnBase === "hex";
  const digits = digitsOf(text).replace(/^0x|[\s:]/gi, "");
  if (
    !isHex &&
    !sqnBase &&
    (/^[\da-f]*[a-f][\da-f]*$/i.test(digits) || (/^0\d{11}$/.test(digits) && Number(digits) > 9))
  ) {
    throw invalid("SQN may be hex or decimal; say which with --sqn-base");
  }
  const sqn = (isHex ? /^[\da-f]+$/i : /^\d+$/).test(digits) ? Number.parseInt(digits, isHex ? 16 : 10) : Number.NaN;
  if (!(sqn < 2 ** 48)) throw invalid(`SQN must be a whole ${isHex ? "hex" : "decimal"} number below 2^48`);
  return sqn;
}

/** No message quotes a value: with columns out of place, any of them may be a key. */
export function toNewSubscriber(fields: Fields, options: FieldOptions): NewSubscriber {
  return {
    imsi: parseImsi(bare(fields.imsi), options),
    key: parseKey(fields, options),
    amf: parseAmf(bare(fields.amf)),
    sqn: parseSqn(fields, options),
  };
}
