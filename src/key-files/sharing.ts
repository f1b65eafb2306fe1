import { hash } from "node:crypto";
import { setImmediate as nextTurn } from "node:timers/promises";
import type { Store } from "../store/store.ts";
import type { Profile } from "../subscription/profile.ts";

const BLOCK = 2 * 4096;
const MAX_WARNINGS = 10;
/** Sorting a share of the digests at a time saves a copy of them all. */
const SHARES = 8;
/** In a server, requests are answered in between. */
const ROWS_A_TURN = 250;
const KINDS = ["an MSISDN", "a static address"];

/** Finds subscribers that share an MSISDN, or an address on one APN. It holds 16 bytes for each. */
export class Sharing {
  /** Pairs of a digest, whose last bit is the kind, and an IMSI. */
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
    let read = 0;
    for await (const { imsi, profile } of store.subscribers()) {
      if (!replaced(imsi)) this.add(imsi, profile);
      if (++read % ROWS_A_TURN === 0) await nextTurn();
    }
  }

  warnings(): string[] {
    const shared = this.#sharedDigests();
    const holders = new Map(shared.first.map((digest) => [digest, [] as number[]]));
    for (let at = 0; at < this.#count && holders.size > 0; at++) holders.get(this.#cell(at, 0))?.push(at);
    const imsiAt = (at: number): string => String(this.#cell(at, 1)).slice(1);
    const warnings = [...holders.values()].map(([first = 0, second = 0, ...rest]) => {
      const others = rest.length > 0 ? ` with ${rest.length} more` : "";
      return `subscribers ${imsiAt(first)} and ${imsiAt(second)} share ${KINDS[this.#cell(first, 0) % 2]}${others}`;
    });
    const more = shared.count - MAX_WARNINGS;
    return [...warnings.sort(), ...(more > 0 ? [`${more} more MSISDNs or addresses are shared`] : [])];
  }

  #sharedDigests(): { first: number[]; count: number } {
    const shared = { first: [] as number[], count: 0 };
    const shareOf = (at: number): number => Math.floor((this.#cell(at, 0) / 2 ** 53) * SHARES);
    const sizes = new Uint32Array(SHARES);
    for (let at = 0; at < this.#count; at++) (sizes[shareOf(at)] as number)++;
    const room = new Float64Array(Math.max(...sizes));
    for (let share = 0; share < SHARES; share++) {
      let size = 0;
      for (let at = 0; at < this.#count; at++) if (shareOf(at) === share) room[size++] = this.#cell(at, 0);
      room
        .subarray(0, size)
        .sort()
        .forEach((digest, at): void => {
          const isSecond = digest === room[at - 1] && digest !== room[at - 2];
          if (isSecond && shared.count++ < MAX_WARNINGS) shared.first.push(digest);
        });
    }
    return shared;
  }

  #cell(index: number, column: number): number {
    return this.#blocks[Math.floor((2 * index) / BLOCK)]?.[((2 * index) % BLOCK) + column] as number;
  }

  #add(imsi: string, kind: number, value: string): void {
    const at = (2 * this.#count++) % BLOCK;
    if (at === 0) this.#blocks.push(new Float64Array(BLOCK));
    const digest = Number.parseInt(hash("sha256", value, "hex").slice(0, 13), 16);
    // The leading 1 keeps an IMSI's zeros.
    this.#blocks.at(-1)?.set([2 * digest + kind, Number(`1${imsi}`)], at);
  }
}
