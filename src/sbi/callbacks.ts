import { lookup } from "node:dns/promises";
import { isIP } from "node:net";
import { callbackRule, type SbiCaller } from "../access/sbi-peers.ts";
import { MusterError } from "../core/errors.ts";
import type { Callback } from "../subscription/core-context.ts";
import { type Answer, SbiClient } from "../wire/sbi/client.ts";
import { Problem } from "../wire/sbi/problem.ts";
import type { SbiOptions } from "./listener.ts";

type Settings = Pick<SbiOptions, "peers" | "tls">;
type Resolver = (host: string) => Promise<string[]>;

const systemResolver: Resolver = async (host) => (await lookup(host, { all: true })).map(({ address }) => address);

/** Calls peers back. A peer chooses the URI, so it must not be able to aim this node at anything but itself. */
export class Callbacks {
  readonly #client: SbiClient;
  readonly #resolve: Resolver;
  #allows: ReturnType<typeof callbackRule>;

  constructor({ peers, tls }: Settings, resolve: Resolver = systemResolver) {
    this.#client = new SbiClient("UDM", tls);
    this.#allows = callbackRule(peers);
    this.#resolve = resolve;
  }

  reload({ peers, tls }: Settings): void {
    this.#allows = callbackRule(peers);
    this.#client.tls = tls ?? this.#client.tls;
    this.#client.close();
  }

  /** Rejects unless this peer may be called there. */
  async accept(uri: string, { originHost: peer, ip }: SbiCaller): Promise<Callback> {
    const callback = { uri, peer, ip };
    await this.#check(callback);
    return callback;
  }

  /** Checks again, and connects to the very address that was checked, whatever the name stands for a moment later. */
  async post(callback: Callback, body: object): Promise<Answer> {
    return this.#client.call({ method: "POST", body, ...(await this.#check(callback)) });
  }

  close(): void {
    this.#client.close();
  }

  async #check({ uri, peer, ip }: Callback): Promise<{ url: URL; ip: string }> {
    const url = URL.parse(uri);
    const scheme = this.#client.tls ? "https" : "http";
    if (url?.protocol !== `${scheme}:` || url.username || url.password) {
      throw new Problem(400, "MANDATORY_IE_INCORRECT", `a callback must be an absolute ${scheme} URI without a user`);
    }
    const host = url.hostname.replace(/^\[|\]$/g, "");
    const addresses = isIP(host)
      ? [host]
      : await this.#resolve(host).catch((): never => {
          throw new MusterError("timeout", `the callback's host ${host} cannot be resolved`);
        });
    const allowed = addresses.filter((address) => this.#allows({ peer, ip }, address));
    // `localhost` has both kinds, and stock cores listen on IPv4.
    const chosen = allowed.find((address) => isIP(address) === 4) ?? allowed[0];
    if (chosen) return { url, ip: chosen };
    throw new Problem(403, "NF_NOT_AUTHORIZED", `the list of peers does not allow ${peer} a callback at ${host}`);
  }
}
