import { sameHost } from "../core/address.ts";
import { MusterError } from "../core/errors.ts";
import { extended } from "../core/extended.ts";
import { type Role, wait } from "../core/task.ts";
import type { Origin } from "../wire/diameter/answer.ts";
import { decodeHeader, decodeMessage, encodeMessage, HEADER_BYTES, MAX_MESSAGE_BYTES } from "../wire/diameter/codec.ts";
import { type Avps, DICTIONARY, type RawAvp, ResultCode } from "../wire/diameter/dictionary.ts";
import { DiameterError } from "../wire/diameter/error.ts";
import type { Peer } from "../wire/diameter/peer.ts";

const { destinationHost, destinationRealm, originHost, originRealm, routeRecord } = DICTIONARY;

/** Where a request goes next: home, or an MME. */
export type NextHop = Pick<Peer, "request">;

export function send(next: NextHop, request: Buffer): Role<Buffer> {
  return wait<Buffer>((resume, fail): undefined => {
    next.request(request, (error, answer): void => (answer ? resume(answer) : fail(error)));
  });
}

function textAvp(code: number, text: string): Buffer {
  const length = 8 + Buffer.byteLength(text);
  const avp = Buffer.allocUnsafe((length + 3) & ~3).fill(0);
  avp.writeUInt32BE(code);
  avp.writeUInt32BE(0x40000000 + length, 4);
  avp.write(text, 8);
  return avp;
}

/** A decodable message with some of its AVPs replaced, or left out. Every other passes byte for byte. */
function edited(message: Buffer, changes: Map<number, string | undefined>, ...added: Buffer[]): Buffer {
  const kept = changes.size === 0 && message.length % 4 === 0 ? message.length : HEADER_BYTES;
  const parts = [message.subarray(0, kept)];
  for (let at = kept; at < message.length; ) {
    const length = ((message.readUInt32BE(at + 4) & 0xffffff) + 3) & ~3;
    const code = (message[at + 4] as number) & 0x80 ? 0 : message.readUInt32BE(at);
    const text = changes.get(code);
    if (text !== undefined) parts.push(textAvp(code, text));
    else if (!changes.has(code)) parts.push(Buffer.concat([message.subarray(at, at + length)], length));
    at += length;
  }
  const whole = Buffer.concat([...parts, ...added]);
  if (whole.length > MAX_MESSAGE_BYTES) throw new MusterError("limit-exceeded", "the message is too long to relay");
  whole.writeUIntBE(whole.length, 1, 3);
  return whole;
}

/** The message with these AVPs at its end. */
export function withAvps(message: Buffer, other: RawAvp[]): Buffer {
  const added = encodeMessage(extended(decodeHeader(message), { avps: { other } })).subarray(HEADER_BYTES);
  return edited(message, new Map(), added);
}

/** Whether a request for the edge's realm must be given home's. */
export function changesRealm(avps: Avps, own: Origin, nextRealm: string | undefined): boolean {
  return !!nextRealm && !sameHost(nextRealm, own.originRealm) && sameHost(avps.destinationRealm ?? "", own.originRealm);
}

/** A request as the next hop gets it (RFC 6733 clause 6.1.9). To an MME the edge is the HSS, so its name is taken out. */
export function forwarded(request: Buffer, avps: Avps, own: Origin, from: string, nextRealm?: string): Buffer {
  if (avps.routeRecord?.some((host) => sameHost(host, own.originHost))) {
    throw new DiameterError(ResultCode.loopDetected, `the request has been through ${own.originHost} before`);
  }
  const changes = new Map<number, string | undefined>();
  if (changesRealm(avps, own, nextRealm)) changes.set(destinationRealm.code, nextRealm);
  if (sameHost(avps.destinationHost ?? "", own.originHost)) changes.set(destinationHost.code, undefined);
  return edited(request, changes, textAvp(routeRecord.code, from));
}

/** An Open5GS MME sends its ULR to the realm that answered its AIR, and may have no route to home's. */
export function asOwn(answer: Buffer, own: Origin): Buffer {
  decodeMessage(answer);
  return edited(
    answer,
    new Map([
      [originHost.code, own.originHost],
      [originRealm.code, own.originRealm],
    ]),
  );
}

/** The answer, under the hop-by-hop id that the request came with. */
export function* relay(next: NextHop, request: Buffer): Role<Buffer> {
  const hopByHop = request.readUInt32BE(12);
  const answer = Buffer.from(yield* send(next, request));
  answer.writeUInt32BE(hopByHop, 12);
  return answer;
}
