import { join, xor } from "../../crypto/bytes.ts";
import { shortPrf } from "../../crypto/hash.ts";
import { ID_BYTES } from "./messages.ts";

// An assigned identity is slot ‖ two zero bytes ‖ salt, under a Feistel cipher: AES has no block this short, and with
// a stream cipher a forger could change the slot. The key comes with the pages and no device has it, so every node of
// the network can read what another assigned.

export const SALT_BYTES = 4;
const HALF = ID_BYTES / 2;
const ROUNDS = [0, 1, 2, 3, 4, 5];
const BACKWARDS = ROUNDS.toReversed();

function feistel(key: Buffer, block: Buffer, rounds: readonly number[]): Buffer {
  let left = block.subarray(0, HALF);
  let right = block.subarray(HALF);
  for (const round of rounds) {
    const mixed = xor(left, shortPrf(HALF, key, "lease2 assigned id", round, right));
    left = right;
    right = mixed;
  }
  return join(right, left);
}

export function assignId(key: Buffer, slot: number, salt: Buffer): Buffer {
  const block = Buffer.allocUnsafe(ID_BYTES).fill(0);
  block.writeUInt32BE(slot);
  block.set(salt, ID_BYTES - SALT_BYTES);
  return feistel(key, block, ROUNDS);
}

export function slotOfId(key: Buffer, id: Buffer): number | undefined {
  const block = feistel(key, id, BACKWARDS);
  return block.readUInt16BE(4) === 0 ? block.readUInt32BE(0) : undefined;
}
