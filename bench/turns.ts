const asked = Number(process.env.BENCH_TURNS ?? 3);
if (!Number.isInteger(asked) || asked < 1) {
  console.error("error: BENCH_TURNS must be a whole number, at least 1");
  process.exit(2);
}

/** How often the long sections run. Their figures are medians. */
export const LONG_TURNS: number = asked;
