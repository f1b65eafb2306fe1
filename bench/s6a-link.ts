import { once } from "node:events";
import { parseAddress } from "../src/core/address.ts";
import { ownCapabilities } from "../src/wire/diameter/capabilities.ts";
import { decodeMessage, encodeMessage, HEADER_BYTES } from "../src/wire/diameter/codec.ts";
import { Command, DICTIONARY } from "../src/wire/diameter/dictionary.ts";
import { RequestWriter } from "../src/wire/diameter/s6a.ts";
import { encodePlmn, realmOf } from "../src/wire/identity.ts";
import { connectQuietly, imsiAt, type Link } from "./load.ts";

const PLMN = "00101";
const HOP_BY_HOP = 12;
/** The end of the Session-Id, which differs for each request, as a real MME's does. */
const SERIAL = "0000000000";
const EUTRAN = 1004;
const INITIAL_ATTACH = 0x22;

/** Each with its own AVPs, and the one that shows an answer to be good. */
const REQUESTS = {
  AIR: {
    command: Command.authenticationInformation,
    avps: { requestedEutranAuthenticationInfo: { numberOfRequestedVectors: 1, immediateResponsePreferred: 1 } },
    good: DICTIONARY.authenticationInfo.code,
  },
  ULR: {
    command: Command.updateLocation,
    avps: { ratType: EUTRAN, ulrFlags: INITIAL_ATTACH },
    good: DICTIONARY.subscriptionData.code,
  },
};
export type S6aRequest = keyof typeof REQUESTS;

/** An MME that patches one message for each request, so that it leaves the CPU to the server. */
export async function connectS6a(address: string, request: S6aRequest = "AIR"): Promise<Link> {
  const { host, port } = parseAddress(address);
  const socket = connectQuietly(host, port);
  const originRealm = realmOf(PLMN);
  const identity = { originHost: `mme.${originRealm}`, originRealm };
  const header = { command: Command.capabilitiesExchange, applicationId: 0, request: true, hopByHop: 0, endToEnd: 0 };
  socket.write(encodeMessage({ ...header, avps: { ...identity, ...ownCapabilities(host) } }));
  await once(socket, "bytes");

  const { command, avps, good } = REQUESTS[request];
  const message = new RequestWriter(identity, Date.now()).encode(command, {
    sessionId: `${identity.originHost};${Math.floor(Date.now() / 1000)};${SERIAL}`,
    destinationRealm: originRealm,
    userName: imsiAt(0),
    ...avps,
    visitedPlmnId: encodePlmn(PLMN),
  });
  const imsiOffset = message.indexOf(imsiAt(0));
  const serialEnd = message.indexOf(`;${SERIAL}`) + 1 + SERIAL.length;
  return {
    socket,
    size: message.length,
    write(out: Buffer, at: number, imsi: string, id: number): void {
      out.set(message, at);
      out.writeUInt32BE(id, at + HOP_BY_HOP);
      out.write(imsi, at + imsiOffset, "latin1");
      for (let rest = id, place = at + serialEnd; rest > 0; rest = Math.floor(rest / 10))
        out[--place] = 0x30 + (rest % 10);
    },
    lengthAt: (bytes: Buffer, at: number): number => bytes.readUInt32BE(at) & 0xffffff,
    read(bytes: Buffer, at: number, end: number): number | undefined {
      if (bytes.readUIntBE(at + 5, 3) !== command) return undefined;
      for (let avp = at + HEADER_BYTES; avp < end; avp += (bytes.readUIntBE(avp + 5, 3) + 3) & ~3) {
        if (bytes.readUInt32BE(avp) === DICTIONARY.errorMessage.code) break;
        if (bytes.readUInt32BE(avp) === good) return bytes.readUInt32BE(at + HOP_BY_HOP);
      }
      throw new Error(`home refused: ${decodeMessage(bytes.subarray(at, end)).avps.errorMessage}`);
    },
  };
}
