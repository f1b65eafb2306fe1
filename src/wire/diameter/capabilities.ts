import type { Origin } from "./answer.ts";
import { resultOf } from "./answer.ts";
import { type DiameterHeader, type DiameterMessage, decodeMessage } from "./codec.ts";
import { type Avps, Command, DICTIONARY, ResultCode, S6A, VENDOR_3GPP } from "./dictionary.ts";
import { DiameterError } from "./error.ts";

const PRODUCT_NAME = "Muster";
const RELAY = 0xffffffff;
const NO_INBAND_SECURITY = 0;
/** A DiameterIdentity is a domain name. */
const MAX_IDENTITY_LENGTH = 255;

/** What Muster says of itself in a CER or CEA (RFC 6733, section 5.3). */
export function ownCapabilities(localAddress: string | string[] = "127.0.0.1", relay = false): Avps {
  return {
    hostIpAddress: [localAddress].flat().map((ip) => ip.replace(/^::ffff:(?=\d+\.)/, "")),
    vendorId: 0,
    productName: PRODUCT_NAME,
    supportedVendorId: [VENDOR_3GPP],
    authApplicationId: relay ? RELAY : undefined,
    vendorSpecificApplicationId: [{ vendorId: VENDOR_3GPP, authApplicationId: S6A }],
  };
}

function applicationsIn(avps: Avps): (number | undefined)[] {
  const { authApplicationId, acctApplicationId } = DICTIONARY;
  const repeats = (avps.other ?? [])
    .filter(({ code, vendor }) => vendor === 0 && (code === authApplicationId.code || code === acctApplicationId.code))
    .map(({ data }) => data.readUInt32BE(0));
  return [avps.authApplicationId, avps.acctApplicationId, ...repeats];
}

function requireIdentity(avps: Avps, key: keyof Origin): string {
  const value = avps[key];
  if (value && value.length <= MAX_IDENTITY_LENGTH) return value;
  throw new DiameterError(
    value === undefined ? ResultCode.missingAvp : ResultCode.invalidAvpValue,
    `the capabilities exchange needs an ${DICTIONARY[key].name} of 1 to ${MAX_IDENTITY_LENGTH} characters`,
    { failedAvp: { [key]: "" } },
  );
}

/** Who sent this CER or CEA. Throws DiameterError when Muster cannot work with them. */
export function acceptCapabilities(avps: Avps): Origin {
  const originHost = requireIdentity(avps, "originHost");
  const originRealm = requireIdentity(avps, "originRealm");
  const applications = [avps, ...(avps.vendorSpecificApplicationId ?? [])].flatMap(applicationsIn);
  if (!applications.includes(S6A) && !applications.includes(RELAY)) {
    throw new DiameterError(ResultCode.noCommonApplication, `${originHost} advertises neither S6a (${S6A}) nor relay`);
  }
  if (avps.inbandSecurityId && !avps.inbandSecurityId.includes(NO_INBAND_SECURITY)) {
    throw new DiameterError(ResultCode.noCommonSecurity, `${originHost} insists on in-band TLS, which is not offered`);
  }
  return { originHost, originRealm };
}

/** What kind of node sent this CER or CEA. */
export function kindOfPeer(avps: Avps): { isMuster: boolean; relays: boolean } {
  return { isMuster: avps.productName === PRODUCT_NAME, relays: applicationsIn(avps).includes(RELAY) };
}

export const refusedWith = (result: number): string =>
  `the peer refused the capabilities exchange with result ${result}`;

/** The first message of a connection, which must be a CER, or a CEA that reports success. */
export function readCapabilitiesExchange(header: DiameterHeader, bytes: Buffer, initiator: boolean): DiameterMessage {
  if (header.command !== Command.capabilitiesExchange || header.request === initiator) {
    throw new DiameterError(ResultCode.unknownPeer, `command ${header.command} came before the capabilities exchange`);
  }
  const message = decodeMessage(bytes);
  const result = initiator ? resultOf(message.avps).code : ResultCode.success;
  if (result !== ResultCode.success) {
    const detail = message.avps.errorMessage?.slice(0, 200) ?? "no reason given";
    throw new DiameterError(result, `${refusedWith(result)} (${detail})`);
  }
  return message;
}
