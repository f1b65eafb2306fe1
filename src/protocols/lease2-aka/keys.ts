import { join, xor } from "../../crypto/bytes.ts";
import { prf, prf128, shortPrf } from "../../crypto/hash.ts";
import type { Claim } from "../shared/handle.ts";
import { ID_BYTES, MAC_BYTES, Request, type Term } from "./messages.ts";

export const IDS_PER_BLOCK = 3;
export const BLOCKS = 3;
/** How many counted identities a member has in one network and term. */
export const COUNTED_IDS = BLOCKS * IDS_PER_BLOCK;

export const RECOVERY_CONTEXT = "lease2 recovery";

/** L. */
export function leaseKey(root: Buffer, gid: number, snId: Buffer, { epoch, seconds, keyVersion }: Term): Buffer {
  return prf128(root, "lease2", gid, snId, epoch, seconds, keyVersion);
}

/** One hash gives three identities, so that the node's index is quick to build. */
export const idBlock = (lease: Buffer, block: number): Buffer => prf(lease, "lease2 ids", block);
export const idIn = (block: Buffer, at: number): Buffer => block.subarray(at * ID_BYTES, (at + 1) * ID_BYTES);

export const countedId = (lease: Buffer, count: number): Buffer =>
  idIn(idBlock(lease, Math.floor(count / IDS_PER_BLOCK)), count % IDS_PER_BLOCK);

/** It needs no counter, but the node must try every member's lease. */
export const searchedId = (lease: Buffer, share: Buffer): Buffer => shortPrf(ID_BYTES, lease, "lease2 search", share);

/** The serving network with its tracking area, the request, and the node's share. */
export const transcriptOf = (lai: Buffer, request: Request, share: Buffer): Buffer =>
  join(lai, Request.encode(request), share);

export const servingMac = (lease: Buffer, transcript: Buffer): Buffer =>
  shortPrf(MAC_BYTES, lease, "lease2 serving", transcript);
export const kasmeOf = (lease: Buffer, transcript: Buffer, shared: Buffer): Buffer =>
  prf(lease, "lease2 key", transcript, shared);

// The last two messages are under the new key, so they confirm it and no Security Mode Command follows.
export const deviceMac = (kasme: Buffer): Buffer => shortPrf(MAC_BYTES, kasme, "lease2 device");
export const acceptMac = (kasme: Buffer, hiddenId: Buffer): Buffer =>
  shortPrf(MAC_BYTES, kasme, "lease2 accept", hiddenId);
/** Hides the next identity, and uncovers it again. */
export const maskId = (kasme: Buffer, id: Buffer): Buffer => xor(id, shortPrf(ID_BYTES, kasme, "lease2 next id"));

export const recoveryMac = (root: Buffer, gid: number, snId: Buffer, { handle, nonce }: Claim): Buffer =>
  shortPrf(MAC_BYTES, root, "lease2 recovery request", gid, snId, handle, nonce);
export const recoveryKey = (root: Buffer, { handle, nonce }: Claim): Buffer =>
  prf(root, "lease2 recovery answer", handle, nonce);
export const checkOf = (lease: Buffer): Buffer => shortPrf(MAC_BYTES, lease, "lease2 check");
