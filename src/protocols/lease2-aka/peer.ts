import { MusterError } from "../../core/errors.ts";
import type { Role } from "../../core/task.ts";
import { equal } from "../../crypto/bytes.ts";
import { prf } from "../../crypto/hash.ts";
import { seal, unseal } from "../../crypto/seal.ts";
import { pack, unpack } from "../../wire/fields.ts";
import { messageKey } from "../../wire/nas/message.ts";
import type { MemberIo, SessionIo, Uplink } from "../protocol.ts";
import { checkMessage, type Delivery, hear, TRIES } from "../shared/peer.ts";
import { MAC_BYTES, PeerAck, PeerAsk, PeerData, PeerGrant, ticket } from "./messages.ts";

// Messages between members. The serving node draws a key for each, and gives it to the sender in its session, with a
// ticket that only the recipient's session opens. No other member has a part in it, and the local link shows no slot.

type Io = MemberIo<unknown>;

const NODE_WAIT_MS = 2000;
const LOCAL_WAIT_MS = 400;
/** A ticket is good until the recipient has taken one that is this much later. */
const WINDOW = 1024;
export const TICKET = "lease2 ticket";
export const DATA = "lease2 peer";

/** By session secret, the serials that have been taken. A new session voids every ticket, so nothing is stored. */
const taken = new WeakMap<Buffer, { highest: number; serials: Set<number> }>();

const ackOf = (key: Buffer): Buffer => prf(key, "lease2 peer ack").subarray(0, MAC_BYTES);

/** The serving node's part. */
export function issue(io: SessionIo, plain: Buffer): void {
  if (messageKey(plain) !== PeerAsk.key) return;
  const { slot, nonce } = PeerAsk.decode(plain);
  const recipient = io.fellow(slot);
  const key = io.random(32);
  const content = recipient && pack(ticket, { slot: io.slot, serial: recipient.nextSerial(), key });
  io.reply(PeerGrant, {
    nonce,
    grant: content && { key, ticket: seal(recipient.secret, io.random(12), content, TICKET) },
  });
}

function* ask(io: Io, uplink: Uplink, slot: number): Role<{ key: Buffer; ticket: Buffer }> {
  const nonce = io.random(8);
  for (let tries = 0; tries < TRIES; tries++) {
    uplink.send(PeerAsk, { slot, nonce });
    const answer = yield* hear(
      io,
      { link: uplink, ms: NODE_WAIT_MS },
      PeerGrant,
      (heard) => heard.nonce.equals(nonce) && heard,
    );
    if (answer?.grant) return answer.grant;
    if (answer) throw new MusterError("not-attached", `the member in slot ${slot} is not attached at this node`);
  }
  throw new MusterError("timeout", "the serving node did not answer the request for a key");
}

/** Ends once the other member has acknowledged the message. */
export function* send(io: Io, slot: number, data: Buffer): Role<void> {
  checkMessage(io, slot, data);
  if (!io.uplink) throw new MusterError("not-attached", "the serving node issues keys between members; attach first");
  const { key, ticket } = yield* ask(io, io.uplink, slot);
  const sealed = seal(key, io.random(12), data, DATA);
  for (let tries = 0; tries < TRIES; tries++) {
    io.local.broadcast(PeerData, { ticket, sealed });
    if (yield* hear(io, { link: io.local, ms: LOCAL_WAIT_MS }, PeerAck, ({ mac }) => equal(mac, ackOf(key)))) return;
  }
  throw new MusterError("timeout", `no acknowledgement from the member in slot ${slot}`);
}

export function receive(io: Io, from: number, pdu: Buffer): Delivery | undefined {
  const secret = messageKey(pdu) === PeerData.key && io.uplink?.secret;
  if (!secret) return undefined;
  const message = PeerData.decode(pdu);
  const content = unseal(secret, message.ticket, TICKET);
  if (!content) return undefined;
  const { slot, serial, key } = unpack(ticket, content);
  const data = unseal(key, message.sealed, DATA);
  const window = taken.get(secret) ?? { highest: 0, serials: new Set<number>() };
  if (!data || serial <= window.highest - WINDOW) return undefined;
  io.local.send(from, PeerAck, { mac: ackOf(key) });
  if (window.serials.has(serial)) return undefined;
  window.highest = Math.max(window.highest, serial);
  for (const old of window.serials.add(serial)) if (old <= window.highest - WINDOW) window.serials.delete(old);
  taken.set(secret, window);
  return { slot, data };
}
