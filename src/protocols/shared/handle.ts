import type { Random } from "../../core/env.ts";
import { hasCode } from "../../core/errors.ts";
import { equal, join, xor } from "../../crypto/bytes.ts";
import { prf } from "../../crypto/hash.ts";
import { seal, unseal } from "../../crypto/seal.ts";
import { X25519 } from "../../crypto/x25519.ts";
import { pack, u32, unpack } from "../../wire/fields.ts";
import type { GroupIo } from "../protocol.ts";

// How a device that the serving node cannot place tells home, and no one else, which member it is. There are two forms
// of one size. A fixed handle is the slot as home sealed it, and shows again each time that a false cell provokes it.
// A concealed one is new each time: the slot is encrypted to the group's public key, as in a SUCI.

export const HANDLE_BYTES = 32;
const SLOT_BYTES = 4;
const TAG_BYTES = 12;

export interface Claim {
  /** Fixed, or an X25519 share. */
  handle: Buffer;
  /** Random, or the encrypted slot and its tag. Fresh either way. */
  nonce: Buffer;
}

/**
 * What a request's MAC covers of its claim. Were a concealed handle left out, someone could put a fixed one from long
 * ago in its place, and see from home's answer whether both are one member's.
 */
export const coveredOf = ({ handle, nonce }: Claim, concealed: boolean): Buffer =>
  concealed ? join(handle, nonce) : nonce;

type Io = GroupIo<unknown>;

const pairOf = (io: Io): Promise<X25519> =>
  io.memo("concealment key", async () => new X25519(prf(io.group.secret, "concealment key")));

export const publicKeyOf = async (io: Io): Promise<Buffer> => (await pairOf(io)).publicKey;

const padOf = (shared: Buffer, share: Buffer): Buffer => prf(shared, "concealed slot", share).subarray(0, SLOT_BYTES);
/** Without it, changing bits and watching home's answer would spell the slot out. */
const tagOf = (shared: Buffer, share: Buffer, hidden: Buffer): Buffer =>
  prf(shared, "concealed slot tag", share, hidden).subarray(0, TAG_BYTES);

export function concealSlot(homeKey: Buffer, slot: number, random: Random): Claim {
  const own = new X25519(random(32));
  const shared = own.sharedSecret(homeKey);
  const hidden = xor(pack(u32, slot), padOf(shared, own.publicKey));
  return { handle: own.publicKey, nonce: join(hidden, tagOf(shared, own.publicKey, hidden)) };
}

export async function revealSlot(io: Io, { handle, nonce }: Claim): Promise<number | undefined> {
  const pair = await pairOf(io);
  let shared: Buffer;
  try {
    shared = pair.sharedSecret(handle);
  } catch (error) {
    if (hasCode(error, "authentication-failed")) return undefined;
    throw error;
  }
  const hidden = nonce.subarray(0, SLOT_BYTES);
  if (!equal(nonce.subarray(SLOT_BYTES), tagOf(shared, handle, hidden))) return undefined;
  return unpack(u32, xor(hidden, padOf(shared, handle)));
}

/** Makes the fixed handles of one group, for one use. */
export function fixedHandles(io: Io, label: string): (slot: number) => Buffer {
  const key = prf(io.group.secret, label);
  return (slot: number): Buffer => seal(key, io.random(12), pack(u32, slot), label);
}

/** Reads a claim of either form. Undefined if it is not of this group. */
export async function slotOf(
  io: Io,
  label: string,
  claim: Claim,
): Promise<{ slot: number; concealed: boolean } | undefined> {
  const fixed = unseal(prf(io.group.secret, label), claim.handle, label);
  const slot = fixed ? unpack(u32, fixed) : await revealSlot(io, claim);
  return slot === undefined ? undefined : { slot, concealed: !fixed };
}
