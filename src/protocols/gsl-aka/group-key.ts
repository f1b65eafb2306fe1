import { prf128 } from "../../crypto/hash.ts";
import type { GroupIo } from "../protocol.ts";
import { absentSlots } from "../shared/group.ts";

/** A node without a sibling moves up as it is. */
export function merkleRoot(leaves: readonly Buffer[]): Buffer {
  let level = leaves;
  while (level.length > 1) {
    const above: Buffer[] = [];
    for (let at = 0; at < level.length; at += 2) {
      const left = level[at] as Buffer;
      const right = level[at + 1];
      above.push(right ? prf128(left, "gsl-aka node", right) : left);
    }
    level = above;
  }
  return level[0] ?? Buffer.alloc(16);
}

/**
 * K_G and ID_G (section 3.2). Members may be asleep, so home draws each one's random value for it, anew at every
 * change of the group. Only the root leaves home.
 */
export function groupKeys(io: GroupIo<unknown>): Promise<{ kg: Buffer; idG: Buffer }> {
  return io.memo("keys", async (): Promise<{ kg: Buffer; idG: Buffer }> => {
    const { secret, slots, version } = io.group;
    const absent = new Set(absentSlots(await io.history()));
    const leaves: Buffer[] = [];
    for (let slot = 0; slot < slots; slot++) {
      if (!absent.has(slot)) leaves.push(prf128(secret, "gsl-aka leaf", version, slot));
    }
    return { kg: merkleRoot(leaves), idG: prf128(secret, "gsl-aka ID_G") };
  });
}
