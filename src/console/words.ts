export const number = (value: number): string => value.toLocaleString("en");
export const plural = (count: number, one: string, many = `${one}s`): string =>
  `${number(count)} ${count === 1 ? one : many}`;

export const capital = (text: string): string => text.charAt(0).toUpperCase() + text.slice(1);
export const sentence = (text: string): string => capital(text) + (/[.?!]$/.test(text) ? "" : ".");

const UNITS = [
  ["d", 86_400],
  ["h", 3600],
  ["min", 60],
  ["s", 1],
] as const;

/** In its largest units, rounded down: `3 d 4 h`. */
export function duration(seconds: number, parts = 2): string {
  const first = UNITS.findIndex(([, size]) => seconds >= size);
  if (first < 0) return "0 s";
  let left = seconds;
  return UNITS.slice(first, first + parts)
    .flatMap(([unit, size]) => {
      const count = Math.floor(left / size);
      left -= count * size;
      return count > 0 ? [`${number(count)} ${unit}`] : [];
    })
    .join(" ");
}

export function ago(at: number): string {
  const seconds = (Date.now() - at) / 1000;
  return seconds < 5 ? "just now" : `${duration(seconds, 1)} ago`;
}

export const moment = (at: number): string =>
  new Date(at).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });

const KINDS: Record<string, string> = { mme: "MME", edge: "Edge", serving: "Serving node", "5g": "5G function" };
export const nodeKind = (kind: string): string => KINDS[kind] ?? capital(kind);

/** Splits what was typed at commas and spaces. */
export const listOf = (text: string): string[] => text.split(/[\s,]+/).filter(Boolean);
