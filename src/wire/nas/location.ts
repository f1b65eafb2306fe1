import { encodePlmn } from "../identity.ts";

/** The test network of TS 23.003. */
export const DEFAULT_PLMN = "00101";
export const DEFAULT_TAC = 1;

export interface Location {
  snId: Buffer;
  tac: number;
  /** The PLMN, then the tracking area code. */
  lai: Buffer;
}

export function locationOf(plmn: string = DEFAULT_PLMN, tac: number = DEFAULT_TAC): Location {
  const snId = encodePlmn(plmn);
  return { snId, tac, lai: Buffer.concat([snId, Buffer.from([tac >> 8, tac])]) };
}
