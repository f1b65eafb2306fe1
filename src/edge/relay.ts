import { MusterError } from "../core/errors.ts";
import { type Role, wait } from "../core/task.ts";
import { sameHost } from "../store/locations.ts";
import type { Identity } from "../wire/diameter/answer.ts";
import { HEADER_BYTES, MAX_MESSAGE_BYTES } from "../wire/diameter/codec.ts";
import { type Avps, DICTIONARY, ResultCode } from "../wire/diameter/dictionary.ts";
import { DiameterError } from "../wire/diameter/error.ts";
import type { Peer } from "../wire/diameter/peer.ts";

const { destinationHost, destinationRealm, routeRecord } = DICTIONARY;

/** Where a request goes next: home, or an MME. */
export type NextHop = Pick<Peer, "request">;

export function send(next: NextHop, request: Buffer): Role<Buffer> {
  return wait<Buffer>((resume, fail): undefined => {
    next.request(request, (error, answer): void => (answer ? resume(answer) : fail(error)));
  });
}

function textAvp(code: number, text: string): Buffer {
  const length = 8 + Buffer.byteLength(text);
  const avp = Buffer.alloc((length + 3) & ~3);
  avp.writeUInt32BE(code);
  avp.writeUInt32BE(0x40000000 + length, 4);
  avp.write(text, 8);
  return avp;
}

/**
 * A decodable request as the next hop gets it (RFC 6733 clause 6.1.9). To an MME the edge is the HSS, so what names the
 * edge is replaced. Every other AVP passes byte for byte.
 */
export function forwarded(request: Buffer, avps: Avps, own: Identity, from: string, nextRealm?: string): Buffer {
  if (avps.routeRecord?.some((host) => sameHost(host, own.originHost))) {
    throw new DiameterError(ResultCode.loopDetected, `the request has been through ${own.originHost} before`);
  }
  const parts = [request.subarray(0, HEADER_BYTES)];
  for (let at = HEADER_BYTES; at < request.length; ) {
    const length = ((request.readUInt32BE(at + 4) & 0xffffff) + 3) & ~3;
    const code = (request[at + 4] as number) & 0x80 ? 0 : request.readUInt32BE(at);
    if (code === destinationRealm.code && nextRealm && sameHost(avps.destinationRealm ?? "", own.originRealm)) {
      parts.push(textAvp(code, nextRealm));
    } else if (code !== destinationHost.code || !sameHost(avps.destinationHost ?? "", own.originHost)) {
      parts.push(Buffer.concat([request.subarray(at, at + length)], length));
    }
    at += length;
  }
  const message = Buffer.concat([...parts, textAvp(routeRecord.code, from)]);
  if (message.length > MAX_MESSAGE_BYTES) throw new MusterError("limit-exceeded", "the request is too long to relay");
  message.writeUIntBE(message.length, 1, 3);
  return message;
}

/** The answer, under the hop-by-hop id that the request came with. */
export function* relay(next: NextHop, request: Buffer): Role<Buffer> {
  const hopByHop = request.readUInt32BE(12);
  const answer = Buffer.from(yield* send(next, request));
  answer.writeUInt32BE(hopByHop, 12);
  return answer;
}
