import { join } from "../../crypto/bytes.ts";
import { prf, prf128 } from "../../crypto/hash.ts";
import { sameEpoch } from "../shared/leases/epoch.ts";
import { LeaseRequest, type Request, type Term } from "./messages.ts";

export const PID_BYTES = 8;
export const ASKING_BYTES = 10;
const NONE = Buffer.alloc(0);

export const sameTerm = (a: Term, b: Term): boolean => sameEpoch(a, b) && a.x25519 === b.x25519;

/** L. */
export function leaseKey(root: Buffer, gid: number, snId: Buffer, { epoch, seconds, x25519 }: Term): Buffer {
  return prf128(root, "lease", gid, snId, epoch, seconds, Number(x25519));
}

/** Stands in for a lease whose pid must not be shown. No network has it, and it lasts as long as a pid would. */
export function decoyLease(root: Buffer, lease: Buffer, own: Term): Buffer {
  return prf128(root, "lease decoy", lease, own.epoch, own.seconds);
}

export const pidOf = (lease: Buffer): Buffer => prf(lease, "id").subarray(0, PID_BYTES);

/** Every field of both messages, and the serving network with its tracking area. */
export function transcriptOf(request: Request, nonce: Buffer, share: Buffer | undefined, lai: Buffer): Buffer {
  return join(lai, nonce, LeaseRequest.encode(request), share ?? NONE);
}

export const servingMac = (lease: Buffer, transcript: Buffer): Buffer => prf128(lease, "serving", transcript);
export const deviceMac = (lease: Buffer, transcript: Buffer): Buffer => prf128(lease, "device", transcript);
export const kasmeOf = (lease: Buffer, transcript: Buffer, shared: Buffer = NONE): Buffer =>
  prf(lease, "key", transcript, shared);

export const recoveryMac = (root: Buffer, gid: number, snId: Buffer, covered: Buffer): Buffer =>
  prf128(root, "lease recovery request", gid, snId, covered);
export const recoveryKey = (root: Buffer, nonce: Buffer): Buffer => prf(root, "lease recovery answer", nonce);

/** The nonce, from 10 random bytes, by which a device with only a fixed handle asks for the group's public key. */
export const askingNonce = (root: Buffer, random: Buffer): Buffer =>
  join(random, prf(root, "lease asks for key", random).subarray(0, 16 - ASKING_BYTES));
