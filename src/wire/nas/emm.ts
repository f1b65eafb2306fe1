import { MusterError } from "../../core/errors.ts";
import { extended } from "../../core/extended.ts";
import { requireLength, uintBytes } from "../../crypto/bytes.ts";
import { ABSENT, defineMessage, halves, ie, type Layout, lv, octet, tlv, v } from "./ies.ts";
import { EMM, type NasMessage } from "./message.ts";
import {
  CLASSIC_IDENTITY,
  decodeIdentity,
  EPS_IDENTITY,
  encodeIdentity,
  IMEISV_IDENTITY,
  type MobileIdentity,
} from "./mobile-identity.ts";

export type { MobileIdentity };

/** TS 24.301, clause 9.9.3.9. */
export const EmmCause = {
  illegalUe: 3,
  epsServicesNotAllowed: 7,
  epsAndNonEpsNotAllowed: 8,
  identityCannotBeDerived: 9,
  plmnNotAllowed: 11,
  noSuitableCells: 15,
  networkFailure: 17,
  macFailure: 20,
  synchFailure: 21,
  congestion: 22,
  capabilityMismatch: 23,
  securityModeRejected: 24,
  nonEpsAuthenticationUnacceptable: 26,
  invalidMandatoryInformation: 96,
  messageTypeNonExistent: 97,
  protocolError: 111,
} as const;

const IDENTITY = ie("A mobile identity", 1, 11);
const NETWORK_CAPABILITY = ie("The UE network capability", 2, 13);
const SECURITY_CAPABILITY = ie("The replayed UE security capability", 2, 13);
const MS_CAPABILITY = ie("The MS network capability", 1, 0xff);
const HASH_MME = ie("HashMME", 8);
const REPLAYED_MESSAGE = ie("The replayed NAS message", 0, 0xffff);
const ESM_CONTAINER = ie("The ESM message container", 3, 0xffff);
const CONTAINER = ie("The container", 0, 0xffff);
const TAI_LIST = ie("The TAI list", 6, 96);
const CAUSE = ie("The EMM cause", 1);
const RAND = ie("RAND", 16);
const AUTN = ie("AUTN", 16);
const RES = ie("RES", 4, 16);
const AUTS = ie("AUTS", 14);

/** A list of one tracking area (clause 9.9.3.33). */
export function taiList(plmnId: Buffer, tac: number): Buffer {
  requireLength("A PLMN identity", plmnId, 3);
  return Buffer.concat([Buffer.of(0), plmnId, uintBytes("TAC", tac, 2)]);
}

function emm<Name extends string, Fields extends object>(
  name: Name,
  type: number,
  layout: Layout<Fields>,
): NasMessage<Name, Fields> {
  return defineMessage(name, Buffer.of(EMM, type), layout);
}

const noFields: Layout<object> = { write: () => [], read: () => ({}) };

const causeOnly: Layout<{ cause: number }> = {
  write: ({ cause }) => [octet(CAUSE.name, cause)],
  read: (reader) => ({ cause: reader.octet() }),
};

/** Clause 8.2.4. */
export const AttachRequest: NasMessage<
  "AttachRequest",
  {
    attachType: number;
    ksi: number;
    identity: MobileIdentity;
    ueNetworkCapability: Buffer;
    esm: Buffer;
    msNetworkCapability?: Buffer;
  }
> = emm("AttachRequest", 0x41, {
  write: (m) => [
    halves(m.attachType, m.ksi),
    lv(IDENTITY, encodeIdentity(EPS_IDENTITY, m.identity)),
    lv(NETWORK_CAPABILITY, m.ueNetworkCapability),
    lv(ESM_CONTAINER, m.esm),
    tlv(0x31, MS_CAPABILITY, m.msNetworkCapability),
  ],
  read(reader) {
    const [attachType, ksi] = reader.halves();
    const identity = decodeIdentity(EPS_IDENTITY, reader.lv(IDENTITY));
    const ueNetworkCapability = reader.lv(NETWORK_CAPABILITY);
    const fields = { attachType, ksi, identity, ueNetworkCapability, esm: reader.lv(ESM_CONTAINER) };
    const msNetworkCapability = reader.optional(0x31, MS_CAPABILITY);
    return msNetworkCapability ? extended(fields, { msNetworkCapability }) : fields;
  },
  // Old P-TMSI signature, last visited TAI, DRX parameter, old LAI, additional information requested.
  fixed: { 25: 3, 82: 5, 92: 2, 19: 5, 23: 1 },
});

/** Clause 8.2.1. `t3412` is the GPRS timer octet. `container` is Muster's own, and a stock UE skips it. */
export const AttachAccept: NasMessage<
  "AttachAccept",
  { attachResult: number; t3412: number; taiList: Buffer; esm: Buffer; guti?: Buffer; container?: Buffer }
> = emm("AttachAccept", 0x42, {
  write: (m) => [
    halves(m.attachResult),
    octet("T3412", m.t3412),
    lv(TAI_LIST, m.taiList),
    lv(ESM_CONTAINER, m.esm),
    tlv(0x50, IDENTITY, m.guti && encodeIdentity(EPS_IDENTITY, { guti: m.guti })),
    tlv(0x7f, CONTAINER, m.container),
  ],
  read(reader) {
    const [attachResult] = reader.halves();
    const fields = { attachResult, t3412: reader.octet(), taiList: reader.lv(TAI_LIST), esm: reader.lv(ESM_CONTAINER) };
    const guti = reader.optional(0x50, IDENTITY);
    const container = reader.optional(0x7f, CONTAINER);
    return Object.assign(fields, guti && { guti: decodeGuti(guti) }, container && { container });
  },
  // LAI, EMM cause, T3402, T3423.
  fixed: { 19: 5, 83: 1, 23: 1, 89: 1 },
});

function decodeGuti(value: Buffer): Buffer {
  const identity = decodeIdentity(EPS_IDENTITY, value);
  if ("guti" in identity) return identity.guti;
  throw new MusterError("malformed", "The GUTI element holds another kind of identity");
}

/** Clause 8.2.2. */
export const AttachComplete: NasMessage<"AttachComplete", { esm: Buffer }> = emm("AttachComplete", 0x43, {
  write: (m) => [lv(ESM_CONTAINER, m.esm)],
  read: (reader) => ({ esm: reader.lv(ESM_CONTAINER) }),
});

/** Clause 8.2.3. */
export const AttachReject = emm("AttachReject", 0x44, causeOnly);

/** Clause 8.2.11.1, from the UE. Bit 4 of `detachType` means switch off. */
export const DetachRequest: NasMessage<"DetachRequest", { ksi: number; detachType: number; identity: MobileIdentity }> =
  emm("DetachRequest", 0x45, {
    write: (m) => [halves(m.detachType, m.ksi), lv(IDENTITY, encodeIdentity(EPS_IDENTITY, m.identity))],
    read(reader) {
      const [detachType, ksi] = reader.halves();
      return { ksi, detachType, identity: decodeIdentity(EPS_IDENTITY, reader.lv(IDENTITY)) };
    },
  });

/** Clause 8.2.11.2. Only its direction tells it from the UE's. */
export const NetworkDetachRequest: NasMessage<"NetworkDetachRequest", { detachType: number; cause?: number }> = emm(
  "NetworkDetachRequest",
  0x45,
  {
    write: (m) => [
      halves(m.detachType),
      m.cause === undefined ? ABSENT : Buffer.concat([Buffer.of(0x53), octet(CAUSE.name, m.cause)]),
    ],
    read(reader) {
      const [detachType] = reader.halves();
      const cause = reader.optional(0x53, CAUSE);
      return cause ? { detachType, cause: cause.readUInt8() } : { detachType };
    },
    fixed: { 83: 1 },
  },
);

/** Clause 8.2.10. */
export const DetachAccept = emm("DetachAccept", 0x46, noFields);

/** Clause 8.2.7. */
export const AuthenticationRequest: NasMessage<"AuthenticationRequest", { ksi: number; rand: Buffer; autn: Buffer }> =
  emm("AuthenticationRequest", 0x52, {
    write: (m) => [halves(m.ksi), v(RAND, m.rand), lv(AUTN, m.autn)],
    read: (reader) => ({ ksi: reader.halves()[0], rand: reader.v(RAND), autn: reader.lv(AUTN) }),
  });

/** Clause 8.2.8. */
export const AuthenticationResponse: NasMessage<"AuthenticationResponse", { res: Buffer }> = emm(
  "AuthenticationResponse",
  0x53,
  { write: (m) => [lv(RES, m.res)], read: (reader) => ({ res: reader.lv(RES) }) },
);

/** Clause 8.2.6. */
export const AuthenticationReject = emm("AuthenticationReject", 0x54, noFields);

/** Clause 8.2.18. Type 1 asks for the IMSI, 2 for the IMEI and 3 for the IMEISV. */
export const IdentityRequest: NasMessage<"IdentityRequest", { identityType: number }> = emm("IdentityRequest", 0x55, {
  write: (m) => [halves(m.identityType)],
  read: (reader) => ({ identityType: reader.halves()[0] }),
});

/** Clause 8.2.19. It cannot carry a GUTI. */
export const IdentityResponse: NasMessage<"IdentityResponse", { identity: MobileIdentity }> = emm(
  "IdentityResponse",
  0x56,
  {
    write: (m) => [lv(IDENTITY, encodeIdentity(CLASSIC_IDENTITY, m.identity))],
    read: (reader) => ({ identity: decodeIdentity(CLASSIC_IDENTITY, reader.lv(IDENTITY)) }),
  },
);

/** Clause 8.2.5. */
export const AuthenticationFailure: NasMessage<"AuthenticationFailure", { cause: number; auts?: Buffer }> = emm(
  "AuthenticationFailure",
  0x5c,
  {
    write: (m) => [octet(CAUSE.name, m.cause), tlv(0x30, AUTS, m.auts)],
    read(reader) {
      const cause = reader.octet();
      const auts = reader.optional(0x30, AUTS);
      return auts ? { cause, auts } : { cause };
    },
  },
);

/** Clause 8.2.20. */
export const SecurityModeCommand: NasMessage<
  "SecurityModeCommand",
  { cipheringAlg: number; integrityAlg: number; ksi: number; replayedCapability: Buffer; hashMme?: Buffer }
> = emm("SecurityModeCommand", 0x5d, {
  write: (m) => [
    halves(m.integrityAlg, m.cipheringAlg),
    halves(m.ksi),
    lv(SECURITY_CAPABILITY, m.replayedCapability),
    tlv(0x4f, HASH_MME, m.hashMme),
  ],
  read(reader) {
    const [integrityAlg, cipheringAlg] = reader.halves();
    const [ksi] = reader.halves();
    const fields = { cipheringAlg, integrityAlg, ksi, replayedCapability: reader.lv(SECURITY_CAPABILITY) };
    const hashMme = reader.optional(0x4f, HASH_MME);
    return hashMme ? extended(fields, { hashMme }) : fields;
  },
  // Replayed nonce_UE, nonce_MME.
  fixed: { 85: 4, 86: 4 },
});

/** Clause 8.2.21. */
export const SecurityModeComplete: NasMessage<"SecurityModeComplete", { imeisv?: string; replayedMessage?: Buffer }> =
  emm("SecurityModeComplete", 0x5e, {
    write: ({ imeisv, replayedMessage }) => [
      imeisv === undefined ? ABSENT : tlv(0x23, IDENTITY, encodeIdentity(IMEISV_IDENTITY, { imei: imeisv })),
      tlv(0x79, REPLAYED_MESSAGE, replayedMessage),
    ],
    read(reader) {
      const value = reader.optional(0x23, IDENTITY);
      const identity = value && decodeIdentity(IMEISV_IDENTITY, value);
      const replayedMessage = reader.optional(0x79, REPLAYED_MESSAGE);
      return {
        ...(identity && "imei" in identity && { imeisv: identity.imei }),
        ...(replayedMessage && { replayedMessage }),
      };
    },
  });

/** Clause 8.2.22. */
export const SecurityModeReject = emm("SecurityModeReject", 0x5f, causeOnly);

/** Clause 8.2.14. */
export const EmmStatus = emm("EmmStatus", 0x60, causeOnly);

/** Clause 8.2.13. The network's names, time zone (0x46) and time (0x47) are skipped. */
export const EmmInformation = emm("EmmInformation", 0x61, { ...noFields, fixed: { 70: 1, 71: 7 } });
