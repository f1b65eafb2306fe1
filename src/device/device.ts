import { parseAddress } from "../core/address.ts";
import { systemEnv } from "../core/env.ts";
import { MusterError } from "../core/errors.ts";
import { protocolNamed, repairSwitch } from "../protocols/registry.ts";
import {
  type Credentials,
  credentialsForCard,
  formatCredentials,
  parseCredentials,
} from "../protocols/shared/credentials.ts";
import { formatHomeKey, parseHomeKey } from "../protocols/shared/enrolment/keys.ts";
import { locationOf } from "../wire/nas/location.ts";
import { connectUdp } from "../wire/udp.ts";
import { type Card, openUsim } from "./card/usim-card.ts";
import type { LocalLink } from "./hub.ts";
import { DeviceNode } from "./node.ts";

/** Carries one device's NAS PDUs to a serving node and back. It may lose, repeat and reorder them. */
export interface DeviceLink {
  send(pdu: Buffer): void;
  /** Called once, with the function that takes what arrives. */
  listen(receive: (pdu: Buffer) => void): void;
  close?(): void | Promise<void>;
}

export interface DeviceOptions {
  /** The device's SIM card, which keeps K to itself. With it the device enrols, and needs no provisioning. */
  card?: Card | undefined;
  /** The card's PIN, if it asks for one. */
  pin?: string | undefined;
  /** What `muster keys public` prints. With it, enrolment shows no IMSI. */
  homeKey?: string | undefined;
  /** What `onChange` last gave. The first time: one line of `muster groups credentials`, or with a card nothing. */
  credentials?: string | undefined;
  protocol: string;
  /** The serving node's `HOST:PORT` for NAS in GSMTAP over UDP, or a link of your own. */
  serving: string | DeviceLink;
  /** The link to the group's other members, for protocols with a leader. Without it the device leads itself. */
  local?: LocalLink | undefined;
  /** The serving network's MCC and MNC, as its cell announces them. Default 00101. */
  plmn?: string | undefined;
  /** The cell's tracking area code. Default 1. */
  tac?: number | undefined;
  /** Shortens the waits before retransmitting, for a link that loses much. Default 6,000: the standard's timers. */
  retransmitMs?: number | undefined;
  /** Tries before `attach` gives up on a network that is silent, congested or cut off from home. Default 5. */
  attempts?: number | undefined;
  /** Gets the credentials whenever they change. Store them before returning, and start from them next time. */
  onChange?(credentials: string): void;
  onMessage?(data: Buffer): void;
  /** A message from the member in `slot`; see `sendToPeer`. */
  onPeerMessage?(slot: number, data: Buffer): void;
  /** The network ended the session. */
  onDetach?(): void;
}

export interface Device {
  readonly imsi: string;
  /** The device's place in its group; with a card, once it has enrolled. */
  readonly slot: number | undefined;
  readonly attached: boolean;
  /** Authenticates both ways and confirms the new key. Rejects with a `MusterError`. */
  attach(): Promise<void>;
  /** Ciphered and integrity-protected. Like a datagram, it may be lost. */
  send(data: Uint8Array | string): void;
  /** Sends to another member over the local link, under their pairwise key. Only some protocols have such keys. */
  sendToPeer(slot: number, data: Uint8Array | string): Promise<void>;
  detach(): void;
  /** Detaches, and closes the link. */
  close(): Promise<void>;
}

async function udpLink(serving: string): Promise<DeviceLink> {
  const udp = await connectUdp(parseAddress(serving));
  return {
    send: (pdu: Buffer): void => udp.send(0, pdu),
    listen: (receive: (pdu: Buffer) => void): void => udp.listen((_, pdu) => receive(pdu)),
    close: (): Promise<void> => udp.close(),
  };
}

function credentialsFrom({ credentials: line, homeKey }: DeviceOptions, cardImsi: string | undefined): Credentials {
  const stored = line === undefined ? undefined : parseCredentials(line);
  const credentials = cardImsi === undefined ? stored : credentialsForCard(cardImsi, stored);
  if (!credentials) throw new MusterError("invalid-argument", "a device needs a card or credentials");
  if (homeKey !== undefined) credentials.homeKey = formatHomeKey(parseHomeKey(homeKey));
  return credentials;
}

export async function createDevice(options: DeviceOptions): Promise<Device> {
  const { serving, local, onChange, retransmitMs, attempts } = options;
  const protocol = protocolNamed(options.protocol);
  const usim = options.card && (await openUsim(options.card, { pin: options.pin }));
  const node = new DeviceNode(
    {
      env: systemEnv,
      protocol,
      location: locationOf(options.plmn, options.tac),
      repaired: repairSwitch(protocol, undefined),
      retransmitMs,
      attempts,
      transmit: (_, pdu): void => link.send(pdu),
      transmitLocal: (_, to, pdu): void => local?.send(to, pdu),
      onPeerMessage: (_, slot, data): void => options.onPeerMessage?.(slot, data),
      onChange: (credentials): void => onChange?.(formatCredentials(credentials)),
      onMessage: (_, data): void => options.onMessage?.(data),
      onDetach: (): void => options.onDetach?.(),
    },
    local?.address ?? 0,
    credentialsFrom(options, usim?.imsi),
    usim,
  );
  const link = typeof serving === "string" ? await udpLink(serving) : serving;
  link.listen((pdu): void => node.receive(pdu));
  local?.listen((from, pdu): void => node.receiveLocal(from, pdu));
  return {
    imsi: node.credentials.imsi,
    get slot(): number | undefined {
      return node.credentials.group?.slot;
    },
    get attached(): boolean {
      return node.attached;
    },
    attach: (): Promise<void> =>
      new Promise((resolve, reject) => node.attach((error): void => (error ? reject(error) : resolve()))),
    send: (data: Uint8Array | string): void => node.send(data),
    sendToPeer: (slot: number, data: Uint8Array | string): Promise<void> => node.sendToPeer(slot, data),
    detach: (): void => node.detach(),
    async close(): Promise<void> {
      node.detach();
      await link.close?.();
    },
  };
}
