export const RADIO_TYPES = ["gsm", "umts", "lte", "lte-m", "nb-iot", "nr"] as const;
export type RadioType = (typeof RADIO_TYPES)[number];

/** The bits of Access-Restriction-Data (TS 29.272 clause 7.3.31) that bar each. */
const BARS: Record<RadioType, number> = {
  gsm: 1 << 1,
  umts: 1 << 0,
  lte: 1 << 12,
  "lte-m": 1 << 11,
  "nb-iot": 1 << 6,
  nr: 1 << 10,
};
/** Bars LTE and LTE-M together. An MME that cannot tell them apart knows only this bit. */
const WIDEBAND = 1 << 4;
const NR_BESIDE_LTE = 1 << 8;

export function accessRestrictionData(allowed: readonly RadioType[] = RADIO_TYPES): number {
  const bits = RADIO_TYPES.reduce((sum, type) => (allowed.includes(type) ? sum : sum | BARS[type]), 0);
  const both = BARS.lte | BARS["lte-m"];
  return ((bits & both) === both ? (bits & ~both) | WIDEBAND : bits) | (bits & BARS.nr ? NR_BESIDE_LTE : 0);
}

/** Undefined where none is barred. */
export function radioTypesAllowedBy(restrictions: number): RadioType[] | undefined {
  const bits = restrictions & WIDEBAND ? restrictions | BARS.lte | BARS["lte-m"] : restrictions;
  const allowed = RADIO_TYPES.filter((type) => !(bits & BARS[type]));
  return allowed.length < RADIO_TYPES.length ? allowed : undefined;
}

/** In seconds, each at the place that is its code in TS 24.008 clause 10.5.5.32. */
export const EDRX_CYCLES: readonly number[] = [
  5.12, 10.24, 20.48, 40.96, 61.44, 81.92, 102.4, 122.88, 143.36, 163.84, 327.68, 655.36, 1310.72, 2621.44, 5242.88,
  10485.76,
];

export const EDRX_CYCLES_OF: Record<"lte" | "nb-iot", readonly number[]> = {
  lte: EDRX_CYCLES.slice(0, 14),
  "nb-iot": [20.48, 40.96, 81.92, ...EDRX_CYCLES.slice(9)],
};
