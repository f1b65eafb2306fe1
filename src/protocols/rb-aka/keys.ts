import { prf, prf128, sha256 } from "../../crypto/hash.ts";
import type { Surroundings } from "../protocol.ts";
import type { Range } from "./messages.ts";

export const NONCE_BYTES = 16;

type Switches = Pick<Surroundings, "repaired">;

/** One run of steps 5 to 8. */
export interface Run {
  ak: Buffer;
  rMs: Buffer;
  rSn: Buffer;
}

export const requestMac = (root: Buffer, imsi: string, gX: Buffer): Buffer => prf128(root, "rb-aka step 1", imsi, gX);

export function grantMac(
  io: Switches & { snId: Buffer },
  root: Buffer,
  { imsi, gX, gY, range }: { imsi: string; gX: Buffer; gY: Buffer; range: Range },
): Buffer {
  const { slotSeconds, z, first, last } = range;
  const covered = io.repaired("cover-grant") ? [gX, io.snId, slotSeconds, z, first, last] : [];
  return prf128(root, "rb-aka step 3", imsi, gY, ...covered);
}

export function authSn(io: Switches, { ak, rMs, rSn }: Run): Buffer {
  return io.repaired("direction-labels") ? prf128(ak, "rb-aka Auth_SN", rMs, rSn) : sha256(ak, rMs);
}

export function authMs(io: Switches, { ak, rMs, rSn }: Run): Buffer {
  return io.repaired("direction-labels") ? prf128(ak, "rb-aka Auth_MS", rMs, rSn) : sha256(ak, rSn);
}

/** K_MS,SN. */
export function sessionKey(io: Switches, { ak, rMs, rSn }: Run): Buffer {
  return io.repaired("fixed-lengths") ? prf(ak, "rb-aka K", rMs, rSn) : sha256(ak, rMs, rSn);
}
