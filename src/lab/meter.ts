import { decodeHeader, decodeMessage } from "../wire/diameter/codec.ts";
import { Command } from "../wire/diameter/dictionary.ts";
import { encodeGsmtap } from "../wire/gsmtap.ts";
import { messageKey } from "../wire/nas/message.ts";
import { Batch, ConfirmRequest } from "../wire/nas/relay.ts";
import { isProtected } from "../wire/nas/security.ts";
import type { PcapWriter } from "../wire/pcap.ts";
import { exchangeOf } from "./decode.ts";

const CONFIRMING = new Set([ConfirmRequest.key, Batch.key]);

export class Traffic {
  messages = 0;
  bytes = 0;

  add(message: Buffer): void {
    this.messages++;
    this.bytes += message.length;
  }
}

function asksForKeys(request: Buffer): boolean {
  if (decodeHeader(request).command === Command.authenticationInformation) return true;
  return exchangeOf(decodeMessage(request))?.kind === "grant";
}

/** Watches what a meter counts. */
export interface Tap {
  diameter?(now: number, toHome: boolean, message: Buffer): void;
  radio?(now: number, uplink: boolean, device: number, pdu: Buffer): void;
  local?(pdu: Buffer): void;
}

export function pcapTap(pcap: PcapWriter, connection: number): Tap {
  return {
    diameter: (now, toHome, message): void => pcap.diameter(now, toHome, message, connection),
    radio: (now, uplink, device, pdu): void => pcap.radio(now, uplink, encodeGsmtap({ device, uplink, pdu })),
  };
}

/** Counts what is put on each link, whether or not it arrives. It sees bytes only, never a role. */
export class Meter {
  homeRequests = 0;
  /** Requests for keys that found the link down. */
  unsentRequests = 0;
  readonly home = new Traffic();
  /** Radio PDUs of the AKA exchange. */
  readonly aka = new Traffic();
  /** Radio PDUs from the Security Mode Command on. */
  readonly confirmation = new Traffic();
  readonly local = new Traffic();
  readonly #taps: readonly Tap[];

  constructor(taps: readonly Tap[] = []) {
    this.#taps = taps;
  }

  diameter(now: number, toHome: boolean, message: Buffer): void {
    this.home.add(message);
    if (toHome && asksForKeys(message)) this.homeRequests++;
    for (const tap of this.#taps) tap.diameter?.(now, toHome, message);
  }

  unsent(request: Buffer): void {
    if (asksForKeys(request)) this.unsentRequests++;
  }

  radio(now: number, uplink: boolean, device: number, pdu: Buffer): void {
    (isProtected(pdu) || CONFIRMING.has(messageKey(pdu)) ? this.confirmation : this.aka).add(pdu);
    for (const tap of this.#taps) tap.radio?.(now, uplink, device, pdu);
  }

  between(pdu: Buffer): void {
    this.local.add(pdu);
    for (const tap of this.#taps) tap.local?.(pdu);
  }
}
