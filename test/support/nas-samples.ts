import fc from "fast-check";
import * as emm from "../../src/wire/nas/emm.ts";
import { ESM_DUMMY, EsmDataTransport } from "../../src/wire/nas/esm.ts";

export const bytes = (minLength, maxLength = minLength) =>
  fc.uint8Array({ minLength, maxLength, size: "max" }).map((array) => Buffer.from(array));

const imsi = fc.stringMatching(/^00101\d{1,10}$/).map((imsi) => ({ imsi }));
const imei = fc.stringMatching(/^\d{15}$/).map((imei) => ({ imei }));
const plmnId = Buffer.from("00f110", "hex");
const guti = bytes(7).map((rest) => Buffer.concat([plmnId, rest]));
const identity = fc.oneof(
  imsi,
  imei,
  guti.map((guti) => ({ guti })),
);
const cause = fc.constantFrom(...Object.values(emm.EmmCause));
const esm = fc.constant(ESM_DUMMY);
const ksi = fc.nat(7);
const small = fc.integer({ min: 1, max: 3 });

function sample(direction, message, required, optional = {}) {
  const fields = fc.record({ ...required, ...optional }, { requiredKeys: Object.keys(required) });
  return { direction, message, fields };
}

/** Every standard message, with a generator of valid fields. */
export const SAMPLES = [
  sample(
    "uplink",
    emm.AttachRequest,
    { attachType: small, ksi, identity, ueNetworkCapability: bytes(2, 7), esm },
    { msNetworkCapability: bytes(3) },
  ),
  sample("uplink", emm.AttachComplete, { esm }),
  sample("uplink", emm.IdentityResponse, { identity: fc.oneof(imsi, imei) }),
  sample("uplink", emm.AuthenticationResponse, { res: bytes(4, 16) }),
  sample("uplink", emm.AuthenticationFailure, { cause }, { auts: bytes(14) }),
  sample(
    "uplink",
    emm.SecurityModeComplete,
    {},
    {
      imeisv: fc.stringMatching(/^\d{16}$/),
      replayedMessage: fc.constant(Buffer.from("07417108091010000000001002e06000040201d011", "hex")),
    },
  ),
  sample("uplink", emm.SecurityModeReject, { cause }),
  sample("uplink", emm.DetachRequest, { ksi, detachType: fc.constantFrom(1, 3, 9), identity }),
  sample("uplink", EsmDataTransport, { data: bytes(1, 400) }),
  sample("uplink", emm.EmmStatus, { cause }),
  sample(
    "downlink",
    emm.AttachAccept,
    { attachResult: small, t3412: fc.nat(255), taiList: fc.nat(0xffff).map((tac) => emm.taiList(plmnId, tac)), esm },
    { guti, container: bytes(0, 400) },
  ),
  sample("downlink", emm.AttachReject, { cause }),
  sample("downlink", emm.IdentityRequest, { identityType: small }),
  sample("downlink", emm.AuthenticationRequest, { ksi, rand: bytes(16), autn: bytes(16) }),
  sample("downlink", emm.AuthenticationReject, {}),
  sample(
    "downlink",
    emm.SecurityModeCommand,
    {
      cipheringAlg: fc.nat(3),
      integrityAlg: small,
      ksi,
      // The UEA and UIA octets come as a pair.
      replayedCapability: fc.oneof(bytes(2), bytes(4, 5)),
    },
    { hashMme: bytes(8) },
  ),
  sample("downlink", emm.NetworkDetachRequest, { detachType: small }, { cause }),
  sample("downlink", emm.DetachAccept, {}),
  sample("downlink", emm.EmmInformation, {}),
];
