import { hash } from "node:crypto";
import { NumberTable } from "../core/number-table.ts";
import type { NewSubscriber } from "../subscription/subscriber.ts";
import { imsiNumber } from "../wire/identity.ts";

/** The IMSIs of a file so far, each with its line and a digest of its keys. */
export class Seen {
  readonly #table = new NumberTable(2);

  has(imsi: string): boolean {
    return this.#table.get(imsiNumber(imsi), 0) !== undefined;
  }

  /** Notes a subscriber. If its IMSI came before: on which line, and whether with the same keys. */
  add({ imsi, key }: NewSubscriber, line: number): { line: number; sameKeys: boolean } | undefined {
    const digest = Number.parseInt(hash("sha256", Buffer.concat([key.k, key.opc]), "hex").slice(0, 13), 16);
    const id = imsiNumber(imsi);
    const earlier = this.#table.get(id, 0);
    if (earlier !== undefined) return { line: earlier, sameKeys: this.#table.get(id, 1) === digest };
    this.#table.set(id, 0, line);
    this.#table.set(id, 1, digest);
    return undefined;
  }
}
