import { join, requireInteger, requireLength, uintBytes } from "./bytes.ts";
import { hmac } from "./hash.ts";

/** TS 33.220, annex B.2: HMAC-SHA-256 over FC ‖ P0 ‖ L0 ‖ P1 ‖ L1 ‖ … */
export function kdf(key: Buffer, fc: number, ...params: Buffer[]): Buffer {
  requireInteger("FC", fc, 0xff);
  const s = Buffer.allocUnsafe(params.reduce((length, param) => length + param.length + 2, 1));
  let offset = s.writeUInt8(fc);
  for (const param of params) {
    requireInteger("The length of a KDF parameter", param.length, 0xffff);
    s.set(param, offset);
    offset = s.writeUInt16BE(param.length, offset + param.length);
  }
  return hmac(key, s);
}

/** TS 33.401, annex A.2. `snId` is the serving network's PLMN identity as it is sent. */
export function deriveKasme(ck: Buffer, ik: Buffer, snId: Buffer, sqnXorAk: Buffer): Buffer {
  requireLength("CK", ck, 16);
  requireLength("IK", ik, 16);
  requireLength("SN id", snId, 3);
  requireLength("SQN xor AK", sqnXorAk, 6);
  return kdf(join(ck, ik), 0x10, snId, sqnXorAk);
}

/** Annex A.3. */
export function deriveKenb(kasme: Buffer, uplinkNasCount: number): Buffer {
  requireLength("K_ASME", kasme, 32);
  return kdf(kasme, 0x11, uintBytes("The uplink NAS COUNT", uplinkNasCount, 4));
}

/** Annex A.4. `syncInput` is K_eNB at first, and then the previous NH. */
export function deriveNh(kasme: Buffer, syncInput: Buffer): Buffer {
  requireLength("K_ASME", kasme, 32);
  requireLength("SYNC-input", syncInput, 32);
  return kdf(kasme, 0x12, syncInput);
}

const NAS_ENC_ALG = 1;
const NAS_INT_ALG = 2;
/** FC ‖ P0 ‖ L0 ‖ P1 ‖ L1, filled in at each use. */
const nasKeyInput = Buffer.of(0x15, 0, 0, 1, 0, 0, 1);

function deriveNasKey(kasme: Buffer, distinguisher: number, algorithm: number): Buffer {
  requireInteger("An algorithm's number", algorithm, 0xff);
  nasKeyInput[1] = distinguisher;
  nasKeyInput[4] = algorithm;
  return hmac(kasme, nasKeyInput).subarray(16);
}

/** Annex A.7. */
export function deriveNasKeys(kasme: Buffer, eea: number = 2, eia: number = 2): { kNasEnc: Buffer; kNasInt: Buffer } {
  requireLength("K_ASME", kasme, 32);
  return {
    kNasEnc: deriveNasKey(kasme, NAS_ENC_ALG, eea),
    kNasInt: deriveNasKey(kasme, NAS_INT_ALG, eia),
  };
}
