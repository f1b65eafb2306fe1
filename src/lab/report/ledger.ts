import { Sessions } from "../../protocols/shared/reports.ts";
import { decodeMessage } from "../../wire/diameter/codec.ts";
import { OPERATION_AVP } from "../../wire/diameter/exchange.ts";
import { Relayed } from "../../wire/nas/relay.ts";
import { contenderNamed } from "../contenders.ts";
import { decodeNas, exchangeOf } from "../decode.ts";
import type { Tap } from "../meter.ts";
import { runProtocol } from "../run.ts";
import type { Scenario } from "../scenario.ts";

export type Link = "radio" | "local" | "home";

/** A run's bytes on some links, by what they are for. */
export interface Ledger {
  /** The AKA exchange: NAS messages, and the values inside Diameter. */
  fields: number;
  /** Diameter's headers, session and routing AVPs, and padding. */
  framing: number;
  /** Choosing a leader and keeping it. */
  election: number;
  /** Proving the key, and telling home who is in. */
  confirmation: number;
}

const ELECTION = ["Call", "Beat", "Dismiss"];

function octetsIn(value: unknown): number {
  if (Buffer.isBuffer(value) || typeof value === "string") return value.length;
  return typeof value === "object"
    ? Object.values(value ?? {}).reduce((sum: number, each) => sum + octetsIn(each), 0)
    : 0;
}

function valuesIn(message: Buffer): number {
  const { userName, visitedPlmnId, authenticationInfo, other = [] } = decodeMessage(message).avps;
  return octetsIn([userName, visitedPlmnId, authenticationInfo, other.filter(({ code }) => code !== OPERATION_AVP)]);
}

export async function ledgerOf(name: string, scenario: Scenario, links: readonly Link[]): Promise<Ledger> {
  const ledger = { fields: 0, framing: 0, election: 0, confirmation: 0 };
  const reports = new Set<number>();
  const tap: Tap = {
    diameter(_now, toHome, message): void {
      if (!links.includes("home")) return;
      const decoded = decodeMessage(message);
      if (toHome && exchangeOf(decoded) === Sessions) reports.add(decoded.hopByHop);
      if (reports.has(decoded.hopByHop)) {
        ledger.confirmation += message.length;
        return;
      }
      const values = valuesIn(message);
      ledger.fields += values;
      ledger.framing += message.length - values;
    },
    local(pdu): void {
      if (!links.includes("local")) return;
      const { type } = decodeNas(pdu, "local");
      ledger[type === Relayed.name ? "confirmation" : ELECTION.includes(type) ? "election" : "fields"] += pdu.length;
    },
  };
  const { aka, confirmation } = await runProtocol(contenderNamed(name), scenario, { taps: [tap] });
  if (links.includes("radio")) {
    ledger.fields += aka.bytes;
    ledger.confirmation += confirmation.bytes;
  }
  return ledger;
}

export const totalOf = (ledger: Ledger): number =>
  ledger.fields + ledger.framing + ledger.election + ledger.confirmation;
