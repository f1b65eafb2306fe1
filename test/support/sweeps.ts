const WHOLE = Boolean(process.env.MUSTER_SWEEPS);

/** `npm test` takes a sample of a long sweep. `npm run test:sweeps` runs the whole, in every file that imports this. */
export const sweep = <T>(sample: T, whole: T): T => (WHOLE ? whole : sample);
