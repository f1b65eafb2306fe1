import { sameApn } from "./contradictions.ts";
import type { EffectiveApn, EffectiveProfile } from "./defaults.ts";

export interface Snssai {
  sst: number;
  sd?: string | undefined;
}

export interface Slice {
  snssai: Snssai;
  isDefault: boolean;
  /** The default first. */
  apns: EffectiveApn[];
}

/** The SD that stands for none (TS 23.003 clause 28.4.2). */
const NO_SD = "ffffff";
/** eMBB, which is what stock cores come with. */
const DEFAULT_SLICES: NonNullable<EffectiveProfile["slices"]> = [{ sst: 1 }];
const OPERATOR_ID = /\.mnc\d{3}\.mcc\d{3}\.gprs$/i;

/** Such as `1` or `1-0000a1` (TS 29.571 clause 5.4.4.2). */
export const sliceName = ({ sst, sd = NO_SD }: Snssai): string =>
  sd.toLowerCase() === NO_SD ? `${sst}` : `${sst}-${sd.toLowerCase()}`;

/** The default slices first. */
export function slicesOf({ slices = DEFAULT_SLICES, apns }: EffectiveProfile): Slice[] {
  const marked = slices.some((slice) => slice.default);
  return slices
    .map(({ sst, sd, default: isDefault = false, apns: names }, at) => ({
      snssai: { sst, sd: sd?.toLowerCase() === NO_SD ? undefined : sd?.toLowerCase() },
      isDefault: marked ? isDefault : at === 0,
      apns: names?.flatMap((name) => apns.filter((apn) => sameApn(apn.name, name))) ?? apns,
    }))
    .sort((a, b) => Number(b.isDefault) - Number(a.isDefault));
}

/** What is subscribed of this slice and this DNN. A DNN comes back under the name that was asked for. */
export function slicesFor(profile: EffectiveProfile, snssai: Snssai | undefined, dnn: string | undefined): Slice[] {
  return slicesOf(profile)
    .filter((slice) => !snssai || sliceName(slice.snssai) === sliceName(snssai))
    .map((slice) => {
      if (dnn === undefined) return slice;
      const named = (wanted: string): EffectiveApn | undefined => slice.apns.find(({ name }) => sameApn(name, wanted));
      const apn = named(dnn) ?? named(dnn.replace(OPERATOR_ID, "")) ?? named("*");
      return { ...slice, apns: apn ? [{ ...apn, name: dnn }] : [] };
    })
    .filter(({ apns }) => apns.length > 0);
}
