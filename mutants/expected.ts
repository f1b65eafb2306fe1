/** Breaks that nothing notices, each with the reason that it is harmless. */
export const HARMLESS: Record<string, string> = {};

/** Breaks that are known to allow an attack. A failing test is not enough for these. */
export const MUST_FLIP: string[] = [];
