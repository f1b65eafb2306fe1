import { MusterError } from "../../core/errors.ts";
import type { Role } from "../../core/task.ts";
import type { DeviceKey } from "../../crypto/algorithm.ts";
import { equal } from "../../crypto/bytes.ts";
import { prf, prf128 } from "../../crypto/hash.ts";
import { seal, unseal } from "../../crypto/seal.ts";
import { messageKey } from "../../wire/nas/message.ts";
import type { MemberIo } from "../protocol.ts";
import { checkMessage, type Delivery, hear, TRIES } from "../shared/peer.ts";
import { badgeOf } from "./keys.ts";
import { type MemberKeys, PeerAck, PeerCall, PeerData, PeerOffer } from "./messages.ts";
import { type CrtState, keysIn } from "./state.ts";
import { pairwiseKey, secretOf } from "./tree.ts";

type Io = MemberIo<CrtState>;

const WAIT_MS = 400;
/** An offer is good until this many more have been made. */
const WINDOW = 65_536;

interface Inbox {
  salt: Buffer;
  /** The number of offers made. */
  serial: number;
  /** The messages delivered under offers that are still good, each with its latest offer. */
  delivered: Map<string, number>;
}

/** By device. It is never stored: a restart, even from old credentials, draws a new salt and so voids every offer. */
const inboxes = new WeakMap<DeviceKey, Inbox>();

interface Exchange {
  from: number;
  to: number;
  nonce: Buffer;
  salt: Buffer;
  serial: number;
}

/** Equation 10, with both ends' nonces for RAND. Undefined unless home put that slot at that leaf. */
function keyWith(
  io: Io,
  keys: MemberKeys,
  { slot, leaf, badge }: { slot: number; leaf: number; badge: Buffer },
  { from, to, nonce, salt, serial }: Exchange,
): Buffer | undefined {
  const leafSecret = secretOf(keys, leaf);
  if (!leafSecret || !equal(badge, badgeOf(leafSecret, slot))) return undefined;
  const sk = pairwiseKey(keys, leaf, Buffer.concat([nonce, salt]));
  return sk && prf(sk, "crt-aka peer", from, to, serial, ...(io.repaired("peer-group-key") ? [keys.gk] : []));
}

const ackOf = (key: Buffer): Buffer => prf128(key, "crt-aka peer ack");

/** Ends once the other member has acknowledged the message. */
export function* send(io: Io, slot: number, data: Buffer): Role<void> {
  const { gid, slot: own } = io.group;
  checkMessage(io, slot, data);
  const local = { link: io.local, ms: WAIT_MS };
  const keys = keysIn(io.state);
  if (!keys) throw new MusterError("stale-credentials", "the device has no group keys; attaching brings them");
  const nonce = io.random(16);
  let outOfStep = false;
  for (let tries = 0; tries < TRIES; tries++) {
    io.local.broadcast(PeerCall, { gid, slot, nonce });
    const offer = yield* hear(io, local, PeerOffer, (heard) => {
      if (!heard.nonce.equals(nonce)) return undefined;
      outOfStep = heard.epoch !== keys.epoch;
      if (outOfStep && io.repaired("peer-group-key")) return undefined;
      const key = keyWith(io, keys, { ...heard, slot }, { ...heard, from: own, to: slot });
      return key && { ...heard, key };
    });
    if (!offer) continue;
    const { key, serial } = offer;
    const sealed = seal(key, io.random(12), data, "peer");
    io.local.send(offer.from, PeerData, { nonce, slot: own, leaf: keys.leaf, badge: keys.badge, serial, sealed });
    if (yield* hear(io, local, PeerAck, ({ mac }) => equal(mac, ackOf(key)))) return;
  }
  throw outOfStep
    ? new MusterError(
        "stale-credentials",
        `the member in slot ${slot} has other group keys; one of the two must attach`,
      )
    : new MusterError("timeout", `no acknowledgement from the member in slot ${slot}`);
}

function makeOffer(io: Io, from: number, { gid, slot, nonce }: ReturnType<typeof PeerCall.decode>): void {
  const keys = gid === io.group.gid && slot === io.group.slot && keysIn(io.state);
  if (!keys) return;
  const inbox = inboxes.get(io.key) ?? { salt: Buffer.from(io.random(16)), serial: 0, delivered: new Map() };
  inboxes.set(io.key, inbox);
  const { epoch, leaf, badge } = keys;
  io.local.send(from, PeerOffer, { nonce, epoch, leaf, badge, salt: inbox.salt, serial: ++inbox.serial });
}

function takeData(io: Io, from: number, message: ReturnType<typeof PeerData.decode>): Delivery | undefined {
  const { slot, nonce, serial } = message;
  const inbox = inboxes.get(io.key);
  const keys = keysIn(io.state);
  if (!inbox || !keys || serial > inbox.serial || serial <= inbox.serial - WINDOW) return undefined;
  const key = keyWith(io, keys, message, { from: slot, to: io.group.slot, nonce, salt: inbox.salt, serial });
  const data = key && unseal(key, message.sealed, "peer");
  if (!data) return undefined;
  const { delivered } = inbox;
  const id = `${slot}/${nonce.toString("hex")}`;
  const earlier = delivered.get(id);
  delivered.set(id, Math.max(serial, earlier ?? 0));
  for (const [old, itsSerial] of delivered) {
    if (itsSerial > inbox.serial - WINDOW) break;
    delivered.delete(old);
  }
  io.local.send(from, PeerAck, { mac: ackOf(key) });
  return earlier === undefined ? { slot, data } : undefined;
}

export function receive(io: Io, from: number, pdu: Buffer): Delivery | undefined {
  const key = messageKey(pdu);
  if (key === PeerCall.key) makeOffer(io, from, PeerCall.decode(pdu));
  return key === PeerData.key ? takeData(io, from, PeerData.decode(pdu)) : undefined;
}
