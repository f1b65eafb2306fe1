import { hasCode } from "../../core/errors.ts";
import type { SuciKey, SuciProfile } from "../../crypto/suci.ts";
import { decodeTbcd, isImsi } from "../identity.ts";
import { Problem } from "./problem.ts";

/** TS 23.003 clause 2.2B, in the form of TS 29.503: type 0 is an IMSI. */
const SUCI = /^suci-0-(\d{3})-(\d{2,3})-\d{1,4}-([\da-fA-F])-(\d{1,3})-([\da-fA-F]{1,200})$/;
const PROFILES: Record<string, SuciProfile> = { 1: "A", 2: "B" };
const NETWORK_NAME = /^5G:mnc(\d{3})\.mcc(\d{3})\.3gppnetwork\.org(:[A-F\d]{11})?$/;

/** An IMSI that only the holder of one of home's private keys can read. */
export interface Concealed {
  /** The MCC and MNC. */
  home: string;
  profile: SuciProfile;
  keyId: number;
  output: Buffer;
}

export const supiOf = (imsi: string): string => `imsi-${imsi}`;

/** The routing indicator is not kept. */
export const suciOf = ({ home, profile, keyId, output }: Concealed): string =>
  `suci-0-${home.slice(0, 3)}-${home.slice(3)}-0-${profile === "A" ? 1 : 2}-${keyId}-${output.toString("hex")}`;

export function imsiOfSupi(supi: string): string {
  if (supi.startsWith("imsi-") && isImsi(supi.slice(5))) return supi.slice(5);
  throw new Problem(400, "MANDATORY_IE_INCORRECT", 'the SUPI must be "imsi-" and 6 to 15 digits');
}

/** The IMSI, unless it is concealed. */
export function readSupiOrSuci(text: string): string | Concealed {
  if (!text.startsWith("suci-")) return imsiOfSupi(text);
  const [, mcc, mnc, scheme = "", keyId, output = ""] = SUCI.exec(text) ?? [];
  if (!mcc)
    throw new Problem(400, "MANDATORY_IE_INCORRECT", "the SUCI is not of the form suci-0-MCC-MNC-RI-SCHEME-KEY-OUTPUT");
  if (scheme === "0") return imsiOfSupi(supiOf(mcc + mnc + output));
  const profile = PROFILES[scheme];
  if (!profile)
    throw new Problem(501, "UNSUPPORTED_PROTECTION_SCHEME", `protection scheme ${scheme} is not null, A or B`);
  if (output.length % 2) throw new Problem(400, "MANDATORY_IE_INCORRECT", "the SUCI's scheme output has half an octet");
  return { home: mcc + mnc, profile, keyId: Number(keyId), output: Buffer.from(output, "hex") };
}

export function reveal({ home, profile, keyId, output }: Concealed, key: SuciKey | undefined): string {
  if (!key) {
    throw new Problem(403, "INVALID_HN_PUBLIC_KEY_IDENTIFIER", `home has no SUCI key ${keyId} of profile ${profile}`);
  }
  try {
    const msin = key.reveal(output);
    if (msin?.length && isImsi(home + decodeTbcd(msin))) return home + decodeTbcd(msin);
  } catch (error) {
    if (!hasCode(error, "malformed")) throw error;
  }
  throw new Problem(403, "INVALID_SCHEME_OUTPUT", `the SUCI does not open under key ${keyId}`);
}

/** The name pads the MNC to three digits, so one with a leading zero may stand for either of two networks. */
export function plmnsNamed(snn: string): string[] {
  const [, mnc, mcc] = NETWORK_NAME.exec(snn) ?? [];
  if (!mnc)
    throw new Problem(400, "MANDATORY_IE_INCORRECT", "servingNetworkName is not 5G:mncNNN.mccNNN.3gppnetwork.org");
  return mnc[0] === "0" ? [mcc + mnc.slice(1), mcc + mnc] : [mcc + mnc];
}

export const networkNameOf = (plmn: string): string =>
  `5G:mnc${plmn.slice(3).padStart(3, "0")}.mcc${plmn.slice(0, 3)}.3gppnetwork.org`;
