import { once } from "node:events";
import { parseAddress } from "../src/core/address.ts";
import { ownCapabilities } from "../src/wire/diameter/capabilities.ts";
import { decodeMessage, encodeMessage, HEADER_BYTES } from "../src/wire/diameter/codec.ts";
import { Command, DICTIONARY } from "../src/wire/diameter/dictionary.ts";
import { RequestWriter } from "../src/wire/diameter/s6a.ts";
import { encodePlmn, realmOf } from "../src/wire/identity.ts";
import { connectQuietly, imsiAt, type VectorLink } from "./load.ts";

const PLMN = "00101";
const HOP_BY_HOP = 12;

/** An MME that patches one AIR for each request, so that it leaves the CPU to the server. */
export async function connectS6a(address: string, name: string = "mme"): Promise<VectorLink> {
  const { host, port } = parseAddress(address);
  const socket = connectQuietly(host, port);
  const originRealm = realmOf(PLMN);
  const identity = { originHost: `${name}.${originRealm}`, originRealm };
  const header = { command: Command.capabilitiesExchange, applicationId: 0, request: true, hopByHop: 0, endToEnd: 0 };
  socket.write(encodeMessage({ ...header, avps: { ...identity, ...ownCapabilities(host) } }));
  await once(socket, "bytes");

  const air = new RequestWriter(identity, Date.now()).encode(Command.authenticationInformation, {
    destinationRealm: originRealm,
    userName: imsiAt(0),
    requestedEutranAuthenticationInfo: { numberOfRequestedVectors: 1, immediateResponsePreferred: 1 },
    visitedPlmnId: encodePlmn(PLMN),
  });
  const imsiOffset = air.indexOf(imsiAt(0));
  return {
    socket,
    size: air.length,
    write(out: Buffer, at: number, imsi: string, id: number): void {
      out.set(air, at);
      out.writeUInt32BE(id, at + HOP_BY_HOP);
      out.write(imsi, at + imsiOffset, "latin1");
    },
    lengthAt: (bytes: Buffer, at: number): number => bytes.readUInt32BE(at) & 0xffffff,
    read(bytes: Buffer, at: number, end: number): number | undefined {
      if (bytes.readUIntBE(at + 5, 3) !== Command.authenticationInformation) return undefined;
      for (let avp = at + HEADER_BYTES; avp < end; avp += (bytes.readUIntBE(avp + 5, 3) + 3) & ~3) {
        if (bytes.readUInt32BE(avp) === DICTIONARY.authenticationInfo.code) return bytes.readUInt32BE(at + HOP_BY_HOP);
      }
      throw new Error(`home refused: ${decodeMessage(bytes.subarray(at, end)).avps.errorMessage}`);
    },
  };
}
