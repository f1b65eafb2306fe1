import type { Role } from "../../core/task.ts";
import { type DeviceKey, rootKey } from "../../crypto/algorithm.ts";
import { equal, xor } from "../../crypto/bytes.ts";
import { prf, prf128 } from "../../crypto/hash.ts";
import { seal, unseal } from "../../crypto/seal.ts";
import { pack, u48, unpack } from "../../wire/fields.ts";
import type { NasMessage } from "../../wire/nas/message.ts";
import type { Radio, Surroundings } from "../protocol.ts";
import { solve, toBigInt, toBytes } from "./crt.ts";
import { type MemberKeys, memberKeys, type Proof, proof } from "./messages.ts";
import { PRIME_BYTES } from "./primes.ts";
import { type Keyring, pairwiseKey } from "./tree.ts";

const NONE = Buffer.alloc(0);
const ZERO = Buffer.alloc(16);

/** What one member's part in one run depends on. */
export interface Run {
  rand: Buffer;
  snId: Buffer;
  nonce?: Buffer | undefined;
}

export const sekOf = (key: DeviceKey, gid: number): Buffer => prf(rootKey(key), "crt-aka SEK", gid);
/** Equation 1. */
export const gtkOf = (gk: Buffer, { rand, snId }: Run): Buffer => prf(gk, "crt-aka GTK", rand, snId);
export const macMmeOf = (gk: Buffer, run: Run): Buffer =>
  prf(gtkOf(gk, run), "crt-aka MAC_MME", run.rand).subarray(0, 8);
/** Equation 2. */
export const lmkOf = (sek: Buffer, rand: Buffer): Buffer => prf(sek, "crt-aka LMK", rand);
export const resOf = (lmk: Buffer, rand: Buffer): Buffer => prf128(lmk, "crt-aka RES", rand);
/** Equation 5. */
export const mac1Of = (k: Buffer, auth1: Buffer): Buffer => prf128(k, "crt-aka MAC_1", auth1);
/** Every member can check it, and only the leaf's occupant cannot make it. */
export const badgeOf = (leafSecret: Buffer, slot: number): Buffer => prf128(leafSecret, "crt-aka badge", slot);

/** Equations 3 to 5. */
export function proofOf(io: Pick<Surroundings, "repaired">, sek: Buffer, pn: Buffer, run: Run): Proof {
  const fresh = io.repaired("fresh-proofs") ? [run.rand, run.snId, run.nonce ?? NONE] : [];
  const k = prf128(xor(pn, sek.subarray(0, PRIME_BYTES)), "crt-aka K", ...fresh);
  const auth1 = prf128(sek, "crt-aka AUTH_1", pn, ...fresh);
  return { k, pn, auth1, mac1: mac1Of(k, auth1) };
}

/** The first line of equation 6. */
export function confirmationOf(proofs: readonly Proof[]): Buffer {
  const residues = proofs.map(({ k }) => toBigInt(k));
  const moduli = proofs.map(({ pn }) => toBigInt(pn));
  return toBytes(solve(residues, moduli), PRIME_BYTES * proofs.length);
}

/** The second line of equation 6, which is its own inverse. */
export function withSqn(value: Buffer, sqn: number): Buffer {
  if (value.length < 6) return value;
  return Buffer.concat([value.subarray(0, -6), xor(value.subarray(-6), pack(u48, sqn))]);
}

export const xorAll = (tokens: readonly Buffer[]): Buffer => tokens.reduce(xor, ZERO);
/** Equation 7. */
export const authOf = (tokens: readonly Buffer[], sqn: number): Buffer =>
  prf128(withSqn(xorAll(tokens), sqn), "crt-aka AUTH");

/** It covers GK, so confirming it also shows the member that the steps it followed were home's. */
export const ownKeyOf = (sek: Buffer, gk: Buffer, run: Run): Buffer =>
  prf(sek, "crt-aka own key", gtkOf(gk, run), run.rand, run.snId, run.nonce ?? NONE);

/** The key between a device and the serving node. Without an own key it is equation 10 alone. */
export function kasmeOf(ring: Keyring, leaf: number, rand: Buffer, ownKey: Buffer | undefined): Buffer | undefined {
  const sk = pairwiseKey(ring, leaf, rand);
  return sk && ownKey ? prf(ownKey, "crt-aka K_ASME", sk, ring.gk) : sk;
}

type Chance = Pick<Surroundings, "random">;

const sqnKey = (lmk: Buffer): Buffer => prf(lmk, "crt-aka SQN");
export const sealSqn = (io: Chance, lmk: Buffer, sqn: number): Buffer =>
  seal(sqnKey(lmk), io.random(12), pack(u48, sqn), "SQN");

export function openSqn(lmk: Buffer, sealed: Buffer): number | undefined {
  const plain = unseal(sqnKey(lmk), sealed, "SQN");
  return plain && unpack(u48, plain);
}

const updateKey = (sek: Buffer, { rand, nonce }: Run): Buffer => prf(sek, "crt-aka update", rand, nonce ?? NONE);
export const sealKeys = (io: Chance, sek: Buffer, run: Run, keys: MemberKeys): Buffer =>
  seal(updateKey(sek, run), io.random(12), pack(memberKeys, keys), "keys");

export function openKeys(sek: Buffer, run: Run, sealed: Buffer): MemberKeys | undefined {
  const plain = unseal(updateKey(sek, run), sealed, "keys");
  return plain && unpack(memberKeys, plain);
}

const proofKey = (sk: Buffer): Buffer => prf(sk, "crt-aka M.8");
export const sealProof = (io: Chance, sk: Buffer, values: Proof): Buffer =>
  seal(proofKey(sk), io.random(12), pack(proof, values), "M.8");

export function openProof(sk: Buffer, sealed: Buffer): Proof | undefined {
  const plain = unseal(proofKey(sk), sealed, "M.8");
  return plain && unpack(proof, plain);
}

type Signed = { mac: Buffer };

/** Adds the MAC under LMK to a message between the leader and the serving node. */
export function signed<T extends Signed>(lmk: Buffer, message: NasMessage<string, T>, fields: Omit<T, "mac">): T {
  return { ...fields, mac: prf128(lmk, "crt-aka link", message.encode({ ...fields, mac: ZERO } as T)) } as T;
}

/** Waits on past any message whose MAC is wrong. */
export function* receiveSigned<M extends readonly NasMessage[]>(
  io: Radio,
  lmk: Buffer,
  ...expected: M
): Role<ReturnType<M[number]["decode"]>> {
  for (;;) {
    const heard = yield* io.receive(...expected);
    const fields = heard as unknown as Signed & { type: string };
    const message = expected.find(({ name }) => name === fields.type) as NasMessage<string, Signed>;
    if (equal(fields.mac, signed(lmk, message, fields).mac)) return heard;
  }
}
