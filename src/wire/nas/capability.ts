import { MusterError } from "../../core/errors.ts";

/** The number of 128-EEA2 and of 128-EIA2, the only algorithms that Muster selects. */
export const AES_ALGORITHM = 2;

const AES_BIT = 0x80 >> AES_ALGORITHM;

/** The UE network capability of Muster's device (TS 24.301 clause 9.9.3.34). */
export const UE_CAPABILITY: Buffer = Buffer.from([AES_BIT, AES_BIT]);

/** The UE security capability that Security Mode Command replays (clause 9.9.3.36). */
export function replayedCapability(capability: Buffer): Buffer {
  const [eea = 0, eia = 0, uea, uia] = capability;
  if (!(eea & eia & AES_BIT)) throw new MusterError("not-allowed", "the device does not offer both EEA2 and EIA2");
  return uea === undefined || uia === undefined ? capability.subarray(0, 2) : Buffer.from([eea, eia, uea, uia & 0x7f]);
}
