import { MusterError } from "../core/errors.ts";
import { HomeClient, type HomeClientOptions } from "../visited/home-client.ts";
import { encodePlmn } from "../wire/identity.ts";
import { Network, type NetworkParts } from "./network.ts";
import { VectorStock } from "./stock.ts";

/** Peers choose these, so only so many get stock. */
const MAX_NETWORKS = 64;

interface Parts extends Omit<NetworkParts, "plmn" | "home" | "warm"> {
  client: Omit<HomeClientOptions, "env" | "snId">;
  warm: readonly { name: string; plmn: string }[];
  /** The edge's own network. */
  plmn: string;
}

/** The serving networks that the edge has met. */
export class Networks {
  readonly #parts: Parts;
  readonly #networks = new Map<string, Network>();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Takes up those in the state file, and those that are to be stocked from the start. */
  start(): void {
    const { table, warm } = this.#parts;
    for (const plmn of [...VectorStock.networksIn(table), ...warm.map(({ plmn }) => plmn)]) this.of(plmn);
  }

  get all(): Network[] {
    return [...this.#networks.values()];
  }

  of(plmn: string): Network | undefined {
    if (!this.#networks.has(plmn) && this.#networks.size < MAX_NETWORKS && /^\d{5,6}$/.test(plmn)) {
      const { client, env, warm } = this.#parts;
      const home = new HomeClient({ ...client, env, snId: encodePlmn(plmn) });
      const names = warm.flatMap((group) => (group.plmn === plmn ? group.name : []));
      this.#networks.set(plmn, new Network({ ...this.#parts, plmn, home, warm: names }));
    }
    return this.#networks.get(plmn);
  }

  /** A 5G request does not always say which network it is for. Without `given`, it may be any. */
  likeliest(given: readonly string[] | undefined, imsi: string = ""): { network: Network; plmn: string } {
    const own = this.#parts.plmn;
    const plmns = given ?? [own, ...this.#networks.keys()];
    const plmn =
      plmns.find((each) => this.#networks.get(each)?.holds(imsi)) ??
      plmns.find((each) => this.#networks.get(each)?.hasStock) ??
      (plmns.includes(own) ? own : (plmns[0] ?? own));
    const network = this.of(plmn);
    if (!network) throw new MusterError("limit-exceeded", `the edge serves at most ${MAX_NETWORKS} networks`);
    return { network, plmn };
  }

  drop(imsi: string, what: Parameters<Network["drop"]>[1]): void {
    for (const network of this.#networks.values()) network.drop(imsi, what);
  }
}
