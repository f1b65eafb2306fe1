// "The session" in docs/wire.md.
import { cmac, ctr, first, hex, hmac, join, same, startsWith, uint } from "./crypto.js";

const [UP, DOWN] = [0x00, 0x04];
const DATA = hex("5200eb");
const MAX_DATA = 60_000;
const MAX_COUNT = 0xff_ffff;
const WINDOW = 32;

export function startSession(kasme) {
  return {
    kEnc: hmac(kasme, hex("15010001020001")).subarray(16),
    kInt: hmac(kasme, hex("15020001020001")).subarray(16),
    nextUp: 0,
    highestDown: 0,
    /** Bit n is set once the COUNT n below the highest has been taken. */
    taken: 0,
  };
}

const block = (count, direction) => join(uint(4, count), [direction, 0, 0, 0]);
const cipher = (session, b, data) => ctr(session.kEnc, join(b, Buffer.alloc(8)), data);
const mac = (session, b, body) => first(4, cmac(session.kInt, join(b, body)));

function protect(session, message) {
  if (session.nextUp > MAX_COUNT) throw new Error("COUNT is used up: attach again");
  const b = block(session.nextUp++, UP);
  const body = join([b[3]], cipher(session, b, message));
  return join([0x27], mac(session, b, body), body);
}

function unprotect(session, pdu) {
  if (pdu.length < 8 || pdu[0] !== 0x27) return null;
  const lowest = Math.max(0, session.highestDown - (WINDOW - 1));
  const count = lowest + ((pdu[5] - lowest) & 0xff);
  const b = block(count, DOWN);
  if (count > MAX_COUNT || !same(pdu.subarray(1, 5), mac(session, b, pdu.subarray(5)))) return null;

  const ahead = count - session.highestDown;
  if (ahead > 0) {
    session.taken = ahead < WINDOW ? session.taken << ahead : 0;
    session.highestDown = count;
  }
  const bit = 1 << (session.highestDown - count);
  if (session.taken & bit) return null;
  session.taken |= bit;
  return cipher(session, b, pdu.subarray(6));
}

export function dataPdu(session, data) {
  if (data.length > MAX_DATA) throw new Error(`data has ${data.length} octets, and the limit is ${MAX_DATA}`);
  return protect(session, join(DATA, uint(2, data.length), data));
}

export function detachPdu(session, imsi) {
  const odd = imsi.length % 2 === 1;
  const halves = `${odd ? 9 : 1}${imsi}${odd ? "" : "f"}`;
  const identity = hex(halves.replace(/(.)(.)/g, "$2$1"));
  return protect(session, join(hex("074509"), [identity.length], identity));
}

/** What a PDU brings: `data`, or a detach with its `reply` and whether to attach `again`. Null if it is dropped. */
export function receivePdu(session, pdu) {
  const message = unprotect(session, pdu);
  if (!message) return null;
  if (startsWith(message, DATA) && message.length >= 5 && message.readUInt16BE(3) === message.length - 5) {
    return { data: message.subarray(5) };
  }
  if (startsWith(message, hex("0745")) && message.length >= 3) {
    return { reply: protect(session, hex("0746")), again: message[2] === 1 };
  }
  return null;
}
