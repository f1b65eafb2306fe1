// Each of these adds to the common vocabulary as it loads.
import "../protocols/shared/leader.ts";
import "../protocols/shared/reports.ts";
import "../protocols/shared/roster.ts";
import "../protocols/shared/stock.ts";
import "../wire/nas/relay.ts";
import "../wire/nas/segment.ts";

import { hasCode } from "../core/errors.ts";
import { protocols } from "../protocols/registry.ts";
import { vocabulary as edge5g } from "../protocols/shared/edge-5g.ts";
import { vocabulary as enrolment } from "../protocols/shared/enrolment/messages.ts";
import { type DiameterMessage, decodeMessage } from "../wire/diameter/codec.ts";
import { Command } from "../wire/diameter/dictionary.ts";
import { DEFAULT_ENTERPRISE, type Exchange, operationOf } from "../wire/diameter/exchange.ts";
import { messageKey } from "../wire/nas/message.ts";
import { isProtected } from "../wire/nas/security.ts";
import { decodeStandard } from "../wire/nas/standard.ts";
import { common, type Vocabulary } from "../wire/vocabulary.ts";

export const vocabularies: readonly Vocabulary[] = [
  ...protocols.map(({ vocabulary }) => vocabulary),
  edge5g,
  enrolment,
  common,
];

const MESSAGES = new Map(vocabularies.flatMap(({ messages }) => messages.map((each) => [each.key, each])));
const EXCHANGES = new Map(vocabularies.flatMap(({ exchanges }) => exchanges.map((each) => [each.operation, each])));

/** A message's name, and its fields. */
export type Decoded = { type: string } & Record<string, unknown>;

/** What anyone on the air can read of a PDU. */
export function decodeNas(pdu: Buffer, direction: "uplink" | "downlink" | "local"): Decoded {
  if (isProtected(pdu)) return { type: "Protected" };
  const own = MESSAGES.get(messageKey(pdu));
  try {
    return (own?.decode(pdu) ?? decodeStandard(pdu, direction === "local" ? "uplink" : direction)) as Decoded;
  } catch (error) {
    if (!hasCode(error, "malformed")) throw error;
    return { type: "Malformed" };
  }
}

export function exchangeOf({ avps }: DiameterMessage): Exchange | undefined {
  return EXCHANGES.get(operationOf(avps.other, DEFAULT_ENTERPRISE) ?? 0);
}

export function decodeDiameter(bytes: Buffer): Decoded {
  const message = decodeMessage(bytes);
  const { request, command } = message;
  const { other, ...avps } = message.avps;
  const exchange = exchangeOf(message);
  const standard = command === Command.authenticationInformation ? "Authentication-Information" : `Command ${command}`;
  const fields = exchange?.[request ? "request" : "answer"].decode(other, DEFAULT_ENTERPRISE);
  return { type: `${exchange?.name ?? standard} ${request ? "Request" : "Answer"}`, ...fields, ...avps };
}

/** Each leaf of a decoded message, under its path. Long values are cut. */
export function fieldsOf(value: unknown, path: string = ""): [name: string, value: string][] {
  if (value === undefined || path === "type") return [];
  if (Buffer.isBuffer(value)) {
    return [
      [path, value.length > 32 ? `${value.toString("hex", 0, 24)}… (${value.length} bytes)` : value.toString("hex")],
    ];
  }
  if (typeof value !== "object" || value === null) return [[path, String(value)]];
  return Object.entries(value).flatMap(([name, each]) => fieldsOf(each, path ? `${path}.${name}` : name));
}
