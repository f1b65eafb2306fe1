import { equal } from "../../crypto/bytes.ts";
import { sha256 } from "../../crypto/hash.ts";
import { pack, unpack } from "../../wire/fields.ts";
import { type MemberKeys, memberKeys } from "./messages.ts";

export interface CrtState {
  /** `memberKeys`, packed. */
  keys?: Buffer;
  /** A damaged tree secret would otherwise show only as a key that is never confirmed. */
  checksum?: Buffer;
  /** The last SQN that the device accepted as a leader. */
  sqn: number;
}

const checksumOf = (keys: Buffer): Buffer => sha256(keys).subarray(0, 8);

export function stateOf(keys: MemberKeys | undefined, sqn: number): CrtState {
  if (!keys) return { sqn };
  const packed = pack(memberKeys, keys);
  return { keys: packed, checksum: checksumOf(packed), sqn };
}

/** Undefined where they are missing or damaged. */
export function keysIn({ keys, checksum }: CrtState): MemberKeys | undefined {
  const intact = Buffer.isBuffer(keys) && Buffer.isBuffer(checksum) && equal(checksum, checksumOf(keys));
  return intact ? unpack(memberKeys, keys) : undefined;
}
