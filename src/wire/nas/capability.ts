import { MusterError } from "../../core/errors.ts";

/** The number of 128-EEA2 and of 128-EIA2, the only algorithms that Muster selects. */
export const AES_ALGORITHM = 2;

const AES_BIT = 0x80 >> AES_ALGORITHM;

/** The UE network capability of Muster's device (TS 24.301 clause 9.9.3.34). */
export const UE_CAPABILITY: Buffer = Buffer.from([AES_BIT, AES_BIT]);

/** GEA1 to GEA7, gathered from the first two octets of an MS network capability (TS 24.008 clause 10.5.5.12). */
function geaOf(msCapability: Buffer | undefined): number {
  const [first = 0, second = 0] = msCapability ?? [];
  return ((first & 0x80) | (second & 0x7e)) >> 1;
}

/** The UE security capability that Security Mode Command replays (clause 9.9.3.36). Empty octets at its end are left out. */
export function replayedCapability(capability: Buffer, msCapability?: Buffer): Buffer {
  const [eea = 0, eia = 0, uea = 0, ucs2AndUia = 0] = capability;
  if (!(eea & eia & AES_BIT)) throw new MusterError("not-allowed", "the device does not offer both EEA2 and EIA2");
  const [uia, gea] = [ucs2AndUia & 0x7f, geaOf(msCapability)];
  if (gea) return Buffer.from([eea, eia, uea, uia, gea]);
  return Buffer.from(uea || uia ? [eea, eia, uea, uia] : [eea, eia]);
}
