import { isIPv6 } from "node:net";

export const MAX_WRONG_TOKENS = 10;
export const WINDOW_MS = 60_000;
export const MAX_ADDRESSES = 10_000;

/** One host can use any address of its IPv6 /64. */
function sourceOf(address: string): string {
  if (!isIPv6(address) || address.includes(".")) return address;
  const [head = [], tail = []] = address.split("::").map((half) => (half ? half.split(":") : []));
  return [...head, ...Array(8 - head.length - tail.length).fill("0"), ...tail].slice(0, 4).join(":");
}

/** Limits guessing for each address by itself, so that a stranger cannot shut the operator out. */
export class WrongTokens {
  /** Oldest first. */
  readonly #bySource = new Map<string, { until: number; digests: Set<string> }>();

  /** How long this address must wait before any token of its is looked at. */
  waitMs(address: string, now: number): number {
    const tried = this.#bySource.get(sourceOf(address));
    return tried && tried.digests.size >= MAX_WRONG_TOKENS ? Math.max(0, tried.until - now) : 0;
  }

  /** A script that repeats one outdated token is not guessing, so each token counts once. */
  note(address: string, digest: Buffer, now: number): void {
    const source = sourceOf(address);
    let tried = this.#bySource.get(source);
    if (!tried || tried.until <= now) {
      this.#bySource.delete(source);
      if (this.#bySource.size >= MAX_ADDRESSES) this.#bySource.delete(this.#bySource.keys().next().value as string);
      tried = { until: now + WINDOW_MS, digests: new Set() };
      this.#bySource.set(source, tried);
    }
    tried.digests.add(digest.toString("hex", 0, 8));
  }
}
