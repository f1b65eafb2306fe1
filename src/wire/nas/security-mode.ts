import { hasCode, MusterError } from "../../core/errors.ts";
import { equal } from "../../crypto/bytes.ts";
import { hmac } from "../../crypto/hash.ts";
import { AES_ALGORITHM, replayedCapability, UE_CAPABILITY } from "./capability.ts";
import {
  AttachRequest,
  AuthenticationFailure,
  AuthenticationResponse,
  IdentityResponse,
  SecurityModeCommand,
  SecurityModeComplete,
  SecurityModeReject,
} from "./emm.ts";
import { messageKey } from "./message.ts";
import { headerType, peek, SecurityHeader } from "./security.ts";

// An attach begins before the two ends share a key. Security mode control then vouches for how it began.

export const NO_KEY = 7;

/** An eKSI other than the device's (TS 24.301 clause 5.4.2.2), whose fourth bit tells only the type of context. */
export function freshKsi(held: number): number {
  const value = held & 7;
  return value === NO_KEY ? 0 : (value + 1) % NO_KEY;
}

const TAKEN_UNVERIFIED = new Set(
  [AttachRequest, IdentityResponse, AuthenticationResponse, AuthenticationFailure, SecurityModeReject].map(
    ({ key }) => key,
  ),
);

/**
 * A device that holds a context from an earlier attach protects these messages with it. Every attach here
 * authenticates anew, so they count as plain (clause 4.4.4.3). Any other PDU is returned as it is.
 */
export function withoutOldProtection(pdu: Buffer): Buffer {
  if (headerType(pdu) !== SecurityHeader.integrity) return pdu;
  const plain = peek(pdu);
  return TAKEN_UNVERIFIED.has(messageKey(plain)) ? plain : pdu;
}

const ZERO_KEY = Buffer.alloc(32);

/** TS 33.401 annex I.2, over the plain message. */
export const hashMme = (request: Buffer): Buffer => hmac(ZERO_KEY, request).subarray(-8);

const ALGORITHMS = { cipheringAlg: AES_ALGORITHM, integrityAlg: AES_ALGORITHM };
const GROUP_COMMAND = SecurityModeCommand.encode({ ...ALGORITHMS, ksi: 0, replayedCapability: UE_CAPABILITY });

/** The command for an attach that began with `opener`. A group protocol's has no capabilities to vouch for. */
export function commandFor(opener: Buffer | undefined): Buffer {
  if (!opener || messageKey(opener) !== AttachRequest.key) return GROUP_COMMAND;
  const { ksi, ueNetworkCapability, msNetworkCapability } = AttachRequest.decode(opener);
  return SecurityModeCommand.encode({
    ksi: freshKsi(ksi),
    ...ALGORITHMS,
    replayedCapability: replayedCapability(ueNetworkCapability, msNetworkCapability),
    hashMme: hashMme(opener),
  });
}

/** The device's answer, with its Attach Request if the network saw another (clause 5.4.3.3). */
export function completeFor(seen: Buffer | undefined, request: Buffer | undefined): Buffer {
  const altered = seen && request && !equal(seen, hashMme(request));
  return SecurityModeComplete.encode(altered ? { replayedMessage: request } : {});
}

/**
 * A replayed request takes the place of the first (clause 5.4.3.4). The identity is proved by now, and Attach Accept
 * is the same for every request, so what is left is that it must be one that the network would have served.
 */
export function checkComplete(complete: Buffer): void {
  try {
    const { replayedMessage } = SecurityModeComplete.decode(complete);
    if (replayedMessage) replayedCapability(AttachRequest.decode(replayedMessage).ueNetworkCapability);
  } catch (error) {
    // Its NAS COUNT is spent, so waiting for a better copy is of no use.
    if (!hasCode(error, "malformed")) throw error;
    throw new MusterError("rejected", `the Security Mode Complete cannot be read: ${(error as Error).message}`);
  }
}
