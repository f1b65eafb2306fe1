import { createHash } from "node:crypto";
import { IND_SLOTS } from "../../crypto/vector.ts";
import { asUnavailable, type Driver } from "../sql/driver.ts";

/** Peers choose their own names, so only this many are remembered. */
const MAX_NODES = 4096;

/** Gives each serving node the IND of its SQNs (TS 33.102 annex C). */
export class IndTable {
  readonly #driver: Driver;
  readonly #inds = new Map<string, number>();

  constructor(driver: Driver) {
    this.#driver = driver;
  }

  async of(originHost: string): Promise<number> {
    const host = originHost.toLowerCase();
    const known = this.#inds.get(host);
    if (known !== undefined) return known;
    const assigning = this.#driver.write(async (tx): Promise<number> => {
      const row = await tx.get<[number]>("SELECT ind FROM serving_nodes WHERE origin_host = ?", [host]);
      if (row) return row[0];
      const [nodes] = (await tx.get<[number]>("SELECT count(*) FROM serving_nodes")) as [number];
      if (nodes >= MAX_NODES) return createHash("sha256").update(host).digest().readUInt8(0) % IND_SLOTS;
      await tx.run("INSERT INTO serving_nodes VALUES (?, ?)", [host, nodes % IND_SLOTS]);
      return nodes % IND_SLOTS;
    });
    const ind = await assigning.catch((error: unknown) => Promise.reject(asUnavailable(error)));
    if (this.#inds.size >= MAX_NODES) this.#inds.clear();
    this.#inds.set(host, ind);
    return ind;
  }
}
