let missed = 0;

export const whole = (value: number): string => Math.round(value).toLocaleString("en");

export function heading(text: string): void {
  console.log(`\n${text}`);
}

export function figure(name: string, value: string): void {
  console.log(`  ${name.padEnd(46)}${value}`);
}

/** A figure with a target, which is a floor or a ceiling. */
export function target(
  name: string,
  value: number,
  unit: string,
  bound: { atLeast: number } | { atMost: number },
): void {
  const [met, goal] =
    "atLeast" in bound
      ? [value >= bound.atLeast, `at least ${bound.atLeast}`]
      : [value <= bound.atMost, `at most ${bound.atMost}`];
  if (!met) missed++;
  const shown = Number.isInteger(value) || value >= 100 ? whole(value) : value.toPrecision(3);
  figure(name, `${`${shown}${unit}`.padEnd(14)}${met ? "met" : "MISSED"}: ${goal}${unit}`);
}

export const targetsMissed = (): number => missed;

export const median = (values: readonly number[]): number =>
  values.toSorted((a, b) => a - b)[values.length >> 1] as number;
