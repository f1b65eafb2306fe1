import { createHash } from "node:crypto";
import { isIP } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { type Address, formatAddress } from "../core/address.ts";
import { MusterError, messageOf } from "../core/errors.ts";
import type { Logger } from "../core/log.ts";
import type { TlsFiles } from "../wire/diameter/tls.ts";
import { type Answer, SbiClient } from "../wire/sbi/client.ts";

/** Until the NRF names its own. */
const HEARTBEAT_SECONDS = 10;
/** Also how long a restarted NRF may be without us. */
const MAX_PAUSE_MS = 5000;
const RETRY_MS = 1000;
const HEARTBEAT = [{ op: "replace", path: "/nfStatus", value: "REGISTERED" }];
const WILDCARD = /^(0|0\.0\.0\.0|[0:]*:[0:]*)$/;

export interface NrfOptions {
  /** The NRF to register at. */
  nrf?: URL | undefined;
  /** Where the NRF sends others, if that is not where the node listens. */
  sbiAdvertise?: Address | undefined;
  tls?: TlsFiles | undefined;
}

export interface NfProfile {
  nfInstanceId: string;
  nfType: string;
}

/** Throws for settings that cannot work, so that a server refuses them before it starts. */
export function checkNrfOptions({ nrf, sbi, sbiAdvertise, tls }: NrfOptions & { sbi?: Address | undefined }): void {
  const refuse = (message: string): never => {
    throw new MusterError("invalid-argument", message);
  };
  if (sbiAdvertise && !nrf) refuse("--sbi-advertise needs --nrf");
  if (!nrf) return;
  const { host } = sbi ? (sbiAdvertise ?? sbi) : refuse("--nrf needs --sbi: the address that it registers");
  if (WILDCARD.test(host))
    refuse(`the NRF cannot send others to ${host}; give --sbi-advertise with this node's address`);
  if (sbiAdvertise?.port === 0) refuse("--sbi-advertise needs a port other than 0");
  if (nrf.protocol === "https:" && !tls) refuse("an https NRF needs --tls-cert, --tls-key and --tls-ca");
}

/** A UUID that follows from the name, so that a restarted node replaces its own registration. TS 29.571 asks for version 4. */
function uuidOf(name: string): string {
  const hex = createHash("sha256").update(`muster ${name}`).digest("hex");
  return hex.replace(/^(.{8})(.{4}).(.{3}).(.{3})(.{12}).*/, "$1-$2-4$3-8$4-$5");
}

/** One profile (TS 29.510 clause 6.1.6.2.2) for each function that has a route. `/nudm-sdm/v2/…` is version 2 of a UDM's. */
export function profilesOf(
  paths: readonly string[],
  scheme: string,
  bound: Address,
  address: Address = bound,
): NfProfile[] {
  const { host, port } = address;
  const family = isIP(host);
  const where = family ? { [`ipv${family}Addresses`]: [host] } : { fqdn: host };
  // Open5GS takes a port only beside an address, even where it has a name.
  const ip = family ? host : bound.host;
  const ipEndPoints = [WILDCARD.test(ip) ? { port } : { [`ipv${isIP(ip)}Address`]: ip, port }];
  const services = new Map<string, Map<string, object>>();
  for (const path of paths) {
    const [, serviceName, type, major] = /^\/(n([a-z]+)-[\w-]+)\/v(\d+)\//.exec(path) ?? [];
    if (!serviceName || !type) continue;
    const versions = [{ apiVersionInUri: `v${major}`, apiFullVersion: `${major}.0.0` }];
    const service = { serviceInstanceId: serviceName, serviceName, versions, scheme, nfServiceStatus: "REGISTERED" };
    const ofType = services.get(type) ?? new Map<string, object>();
    services.set(type, ofType.set(serviceName, { ...service, ...(family ? {} : where), ipEndPoints }));
  }
  return [...services].map(([type, each]) => ({
    nfInstanceId: uuidOf(`${type} ${formatAddress(address)}`),
    nfType: type.toUpperCase(),
    nfStatus: "REGISTERED",
    ...where,
    nfServices: [...each.values()],
  }));
}

function refusal({ status, body }: Answer): MusterError {
  const { title, detail } = (body ?? {}) as Record<string, unknown>;
  const said = [title, detail].filter((each) => typeof each === "string").join(": ");
  return new MusterError("rejected", `the NRF answered ${status} ${said.slice(0, 200)}`.trim());
}

/** Keeps one function registered at an NRF until it is closed, whatever becomes of the NRF meanwhile. */
export class NrfRegistration {
  readonly type: string;
  readonly client: SbiClient;
  registered = false;
  readonly #profile: NfProfile;
  readonly #url: URL;
  readonly #log: Logger;
  readonly #closing = new AbortController();
  readonly #running: Promise<void>;
  #pauseMs = MAX_PAUSE_MS;

  constructor(nrf: URL, profile: NfProfile, tls: TlsFiles | undefined, log: Logger) {
    const root = nrf.href.replace(/(\/nnrf-nfm\/v1)?\/*$/, "");
    this.type = profile.nfType;
    this.client = new SbiClient(profile.nfType, tls);
    this.#profile = profile;
    this.#url = new URL(`${root}/nnrf-nfm/v1/nf-instances/${profile.nfInstanceId}`);
    this.#log = log;
    this.#running = this.#run();
  }

  async close(): Promise<void> {
    this.#closing.abort();
    // A registration that is on its way must not arrive after its withdrawal.
    await this.#running;
    try {
      if (this.registered) await this.client.call({ method: "DELETE", url: this.#url });
    } catch (error) {
      this.#log.warn({ type: this.type, cause: messageOf(error) }, "cannot deregister at the NRF");
    }
    this.registered = false;
    this.client.close();
  }

  async #run(): Promise<void> {
    let trouble: string | undefined;
    const { signal } = this.#closing;
    do {
      try {
        if (!this.registered || !(await this.#beat())) await this.#register();
        trouble = undefined;
      } catch (error) {
        const cause = messageOf(error);
        if (cause !== trouble) this.#log.warn({ type: this.type, cause }, "not registered at the NRF; trying again");
        [this.registered, trouble] = [false, cause];
      }
    } while (await sleep(this.registered ? this.#pauseMs : RETRY_MS, true, { signal }).catch(() => false));
  }

  /** False if the NRF has forgotten us. */
  async #beat(): Promise<boolean> {
    const contentType = "application/json-patch+json";
    const { status } = await this.client.call({ method: "PATCH", url: this.#url, body: HEARTBEAT, contentType });
    return status === 200 || status === 204;
  }

  async #register(): Promise<void> {
    const answer = await this.client.call({ method: "PUT", url: this.#url, body: this.#profile });
    if (answer.status !== 200 && answer.status !== 201) throw refusal(answer);
    const seconds = Number((answer.body as { heartBeatTimer?: unknown } | null | undefined)?.heartBeatTimer);
    // Twice in each period, so that one late heartbeat does not end the registration.
    this.#pauseMs = Math.min(MAX_PAUSE_MS, 500 * (seconds >= 1 ? seconds : HEARTBEAT_SECONDS));
    this.registered = true;
    this.#log.info({ type: this.type, instance: this.#profile.nfInstanceId }, "registered at the NRF");
  }
}
