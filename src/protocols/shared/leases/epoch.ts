/** Epochs are counted from 1970. A protocol's term is an epoch, and whatever else its lease keys depend on. */
export interface Epoch {
  epoch: number;
  seconds: number;
}

export const epochAt = (ms: number, seconds: number): number => Math.floor(ms / 1000 / seconds);
export const startOf = ({ epoch, seconds }: Epoch): number => epoch * seconds * 1000;
export const endOf = ({ epoch, seconds }: Epoch): number => (epoch + 1) * seconds * 1000;
/** How far two clocks may differ at the edge of an epoch. */
export const skewMs = (seconds: number): number => Math.min(300, seconds / 4) * 1000;
export const sameEpoch = (a: Epoch, b: Epoch): boolean => a.epoch === b.epoch && a.seconds === b.seconds;

export function isCurrent(term: Epoch, now: number): boolean {
  return now >= startOf(term) - skewMs(term.seconds) && now < endOf(term) + skewMs(term.seconds);
}
