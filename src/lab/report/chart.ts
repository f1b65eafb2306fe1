import type { Protocol } from "../../protocols/protocol.ts";
import { messageKey } from "../../wire/nas/message.ts";
import { Relayed } from "../../wire/nas/relay.ts";
import { isProtected, NasSecurity } from "../../wire/nas/security.ts";
import { SIMULATION_START } from "../clock.ts";
import { type Decoded, decodeDiameter, decodeNas, fieldsOf } from "../decode.ts";
import { Meter } from "../meter.ts";
import { allRepairs } from "../run.ts";
import type { Scenario } from "../scenario.ts";
import { type Packet, World } from "../world.ts";

const DEVICES = 2;
const HOME_RTT_MS = 100;

export interface Arrow {
  ms: number;
  from: string;
  to: string;
  name: string;
  bytes: number;
  fields: [name: string, value: string][];
}

export interface Chart {
  protocol: string;
  parties: string[];
  arrows: Arrow[];
}

/** The lab holds every session key, so it can show what a listener cannot. */
function reveal({ pdu, link }: Packet, keys: readonly Buffer[]): Decoded {
  const relayed = messageKey(pdu) === Relayed.key;
  const inner = relayed ? Relayed.decode(pdu).pdu : pdu;
  for (const kasme of isProtected(inner) ? keys : []) {
    for (const [side, direction] of [
      ["serving", "uplink"],
      ["device", "downlink"],
    ] as const) {
      const plain = new NasSecurity(kasme, side).unprotect(inner);
      const message = plain && decodeNas(plain, direction);
      if (message) return { ...message, type: `${message.type} (${relayed ? "relayed" : "protected"})` };
    }
  }
  return decodeNas(inner, link);
}

/** Every message of a run in which two members wake together. */
export async function chartOf(protocol: Protocol, { seed, settings, asPublished }: Scenario): Promise<Chart> {
  const arrows: Arrow[] = [];
  const add = (at: number, from: string, to: string, message: Decoded, { length }: Buffer): void => {
    const ms = Math.round(at - SIMULATION_START);
    arrows.push({ ms, from, to, name: message.type, bytes: length, fields: fieldsOf(message) });
  };
  const diameter = (now: number, toHome: boolean, message: Buffer): void =>
    add(now, toHome ? "serving" : "home", toHome ? "home" : "serving", decodeDiameter(message), message);
  const world = await World.open({
    ...{ protocol, seed, settings, devices: DEVICES, homeRttMs: HOME_RTT_MS, meter: new Meter([{ diameter }]) },
    unrepaired: asPublished ? allRepairs(protocol) : new Set(),
  });
  await world.attach().finally(() => world.close());
  const keys = world.deviceKeys.map(({ kasme }) => kasme);
  for (const packet of world.log) {
    const [own, other] = [`device ${packet.device}`, `device ${1 - packet.device}`];
    const [from, to] = { uplink: [own, "serving"], downlink: ["serving", own], local: [own, other] }[packet.link];
    add(packet.at, from as string, to as string, reveal(packet, keys), packet.pdu);
  }
  return {
    protocol: protocol.name,
    parties: ["device 0", "device 1", "serving", "home"],
    arrows: arrows.sort((a, b) => a.ms - b.ms),
  };
}
