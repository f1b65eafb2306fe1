import { xor } from "../../crypto/bytes.ts";
import { prf, prf128, sha256 } from "../../crypto/hash.ts";
import { deriveKasme } from "../../crypto/kdf.ts";
import { Milenage } from "../../crypto/milenage.ts";

/** H. The bits of a path above these pick the tree, so a group can outgrow one. */
export const HEIGHT = 16;

/** How many values of n share one pair of trees. */
export const BLOCK = 16;

const SIDES = [Buffer.from([0x00]), Buffer.from([0xff])] as const;
/** Hgk is a random key of its own, so no operator constant is needed beside it. */
const NO_OPC = Buffer.alloc(16);

export const blockStart = (n: number): number => n - (n % BLOCK);

/**
 * A slot's path, and a path's slot: the low bits in reverse. Members then fall evenly below the sub-roots of any depth,
 * however the group grows.
 */
export function mirror(value: number): number {
  let low = 0;
  for (let bit = 0; bit < HEIGHT; bit++) low = (low << 1) | ((value >>> bit) & 1);
  return value - (value % 2 ** HEIGHT) + low;
}

/** The paths below the ancestor of `path` at `depth`: `first <= p < end`. */
export function span(path: number, depth: number): { first: number; end: number } {
  const width = 2 ** (HEIGHT - depth);
  const first = path - (path % width);
  return { first, end: first + width };
}

/** Algorithm 1, taking the path's top bit first. */
export function traverse(node: Buffer, path: number, fromDepth: number, toDepth: number): Buffer {
  let digest = node;
  for (let level = fromDepth; level < toDepth; level++) {
    digest = sha256(digest, SIDES[((path >>> (HEIGHT - 1 - level)) & 1) as 0 | 1]).subarray(0, 16);
  }
  return digest;
}

/**
 * The trees do not depend on K, so a replaced SIM could go on with the values that it holds for later blocks. Its leaf
 * therefore changes with the revision at which the member last left or got a new key.
 */
export const leafOf = (gkLeaf: Buffer, generation: number): Buffer =>
  generation ? prf128(gkLeaf, "tree-aka generation", generation) : gkLeaf;

export const hgkOf = (gkLeaf: Buffer, n: number): Buffer => prf128(gkLeaf, "tree-aka Hgk", n);
export const hchOf = (chLeaf: Buffer, n: number): Buffer => prf128(chLeaf, "tree-aka Hch", n);

/** Turns Hgk into the value o, and o back into Hgk. */
export function obfuscate(rootKey: Buffer, hch: Buffer, value: Buffer): Buffer {
  return xor(prf128(rootKey, "tree-aka o", hch), value);
}

export function refillMac(rootKey: Buffer, nonce: Buffer, from: number, values: Buffer): Buffer {
  return prf128(rootKey, "tree-aka refill", nonce, from, values);
}

export interface CaseB {
  gid: number;
  path: number;
  snId: Buffer;
  nonce: Buffer;
  hch: Buffer;
  servingNonce: Buffer | undefined;
}

export function deriveCaseB(hgk: Buffer, run: CaseB): { autD: Buffer; resD: Buffer; kasme: Buffer } {
  const { gid, path, snId, nonce, hch, servingNonce } = run;
  const milenage = new Milenage(hgk, NO_OPC);
  const challenge = servingNonce ? prf128(hch, "tree-aka challenge", nonce, servingNonce) : hch;
  const { ak } = milenage.f2345(nonce);
  const { res, ck, ik } = milenage.f2345(challenge);
  const mac = prf(hgk, "tree-aka AUT_D", nonce, challenge, gid, snId, path).subarray(0, 8);
  return { autD: Buffer.concat([ak, mac]), resD: res, kasme: deriveKasme(ck, ik, snId, ak) };
}
