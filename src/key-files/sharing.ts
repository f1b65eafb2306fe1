import { hash } from "node:crypto";
import type { Store } from "../store/store.ts";
import type { Profile } from "../subscription/profile.ts";

const BLOCK = 3 * 4096;
const MAX_WARNINGS = 10;
const KINDS = ["an MSISDN", "a static address"];

/** Finds subscribers that share an MSISDN, or an address on one APN. It holds 24 bytes for each. */
export class Sharing {
  /** Triples of a digest, an IMSI and a kind. */
  readonly #blocks: Float64Array[] = [];
  #count = 0;

  add(imsi: string, profile: Profile | undefined): void {
    if (profile?.msisdn) this.#add(imsi, 0, profile.msisdn);
    for (const { name, address, ipv6Address } of profile?.apns ?? []) {
      for (const each of [address, ipv6Address]) if (each) this.#add(imsi, 1, `${name} ${each}`.toLowerCase());
    }
  }

  /** Adds the store's subscribers, but for those that are being replaced. */
  async addStored(store: Store, replaced: (imsi: string) => boolean): Promise<void> {
    if (this.#count === 0) return;
    for await (const { imsi, profile } of store.subscribers()) if (!replaced(imsi)) this.add(imsi, profile);
  }

  warnings(): string[] {
    const sorted = Float64Array.from({ length: this.#count }, (_, at) => this.#cell(at, 0)).sort();
    const shared = sorted.filter((digest, at) => digest === sorted[at - 1] && digest !== sorted[at - 2]);
    const holders = new Map([...shared.subarray(0, MAX_WARNINGS)].map((digest) => [digest, [] as number[]]));
    for (let at = 0; at < this.#count && holders.size > 0; at++) holders.get(this.#cell(at, 0))?.push(at);
    const imsiAt = (at: number): string => String(this.#cell(at, 1)).slice(1);
    const warnings = [...holders.values()].map(([first = 0, second = 0, ...rest]) => {
      const others = rest.length > 0 ? ` with ${rest.length} more` : "";
      return `subscribers ${imsiAt(first)} and ${imsiAt(second)} share ${KINDS[this.#cell(first, 2)]}${others}`;
    });
    const more = shared.length - MAX_WARNINGS;
    return [...warnings.sort(), ...(more > 0 ? [`${more} more MSISDNs or addresses are shared`] : [])];
  }

  #cell(index: number, column: number): number {
    return this.#blocks[Math.floor((3 * index) / BLOCK)]?.[((3 * index) % BLOCK) + column] as number;
  }

  #add(imsi: string, kind: number, value: string): void {
    const at = (3 * this.#count++) % BLOCK;
    if (at === 0) this.#blocks.push(new Float64Array(BLOCK));
    const digest = Number.parseInt(hash("sha256", value, "hex").slice(0, 13), 16);
    // The leading 1 keeps an IMSI's zeros.
    this.#blocks.at(-1)?.set([digest, Number(`1${imsi}`), kind], at);
  }
}
