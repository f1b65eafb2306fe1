import { z } from "zod";
import { requireNetwork } from "../access/caller.ts";
import type { SbiCaller } from "../access/sbi-peers.ts";
import type { Env } from "../core/env.ts";
import { equal } from "../crypto/bytes.ts";
import { deriveHresStar, deriveKseaf, type Vector5g } from "../crypto/vector-5g.ts";
import type { Resync } from "../protocols/protocol.ts";
import { type Concealed, imsiOfSupi, plmnsNamed, readSupiOrSuci, supiOf } from "../wire/sbi/identities.ts";
import { Problem } from "../wire/sbi/problem.ts";
import { bodyOf, type Reply } from "../wire/sbi/routes.ts";
import type { Request, SbiRoute } from "./listener.ts";

export const MAX_OPEN = 100_000;
/** Twice as long as an AMF repeats its challenge. */
export const OPEN_MS = 60_000;

export interface VectorQuery {
  identity: string | Concealed;
  snn: string;
  /** The networks that `snn` may stand for, and that the caller may speak for. */
  plmns: string[];
  resync: Resync | undefined;
  caller: SbiCaller;
}

export interface Issued extends Vector5g {
  imsi: string;
  /** The device has answered. Rejects if it has been put out, or given another key, since the vector was made. */
  answered(rightly: boolean): Promise<void>;
}

export interface AuthenticationStats {
  open: number;
  outcomes: Record<"succeeded" | "failed" | "expired", number>;
}

export type VectorSource = (query: VectorQuery) => Promise<Issued>;

const hex = (bytes: number): z.ZodString =>
  z.string().regex(new RegExp(`^[\\da-fA-F]{${2 * bytes}}$`), `expected ${bytes} octets in hex`);

const vectorRequest = z.object({
  servingNetworkName: z.string(),
  resynchronizationInfo: z.object({ rand: hex(16), auts: hex(14) }).optional(),
});
const authenticationInfo = vectorRequest.extend({ supiOrSuci: z.string() });
/** Null says that the device did not answer, or that the AMF found its answer wrong. */
const confirmationData = z.object({ resStar: hex(16).nullable() });
const authEvent = z.object({
  nfInstanceId: z.guid(),
  success: z.boolean(),
  timeStamp: z.iso.datetime({ offset: true }),
  authType: z.string().max(64),
  servingNetworkName: z.string(),
});

function networksOf(snn: string, caller: SbiCaller): string[] {
  const named = plmnsNamed(snn);
  const plmns = named.filter((plmn) => caller.servingNetworks?.includes(plmn) ?? true);
  if (plmns.length === 0) requireNetwork(caller, named[0] as string);
  return plmns;
}

function queryOf(supiOrSuci: string, body: z.infer<typeof vectorRequest>, caller: SbiCaller): VectorQuery {
  const { servingNetworkName: snn, resynchronizationInfo: info } = body;
  const resync = info && { rand: Buffer.from(info.rand, "hex"), auts: Buffer.from(info.auts, "hex") };
  return { identity: readSupiOrSuci(supiOrSuci), snn, plmns: networksOf(snn, caller), resync, caller };
}

/** An authentication that waits for the device's answer. Keys are text, since a small Buffer keeps its whole slab alive. */
interface Open extends Pick<Issued, "imsi" | "answered"> {
  xresStar: string;
  kseaf: string;
  owner: string;
  until: number;
}

/** 5G-AKA: the AUSF's service (TS 29.509), and the UDM's for a stock AUSF (TS 29.503 clause 6.3). */
export class Authentications {
  /** In order of age. */
  readonly #open = new Map<string, Open>();
  readonly #source: VectorSource;
  readonly #env: Env;
  readonly #maxOpen: number;
  readonly #outcomes = { succeeded: 0, failed: 0, expired: 0 };
  #sweptAt = 0;

  constructor(source: VectorSource, env: Env, maxOpen: number = MAX_OPEN) {
    this.#maxOpen = maxOpen;
    this.#source = source;
    this.#env = env;
  }

  /** How many wait for their answer, and how the others ended. */
  stats(): AuthenticationStats {
    this.#sweep();
    return { open: this.#open.size, outcomes: { ...this.#outcomes } };
  }

  get routes(): SbiRoute[] {
    const route = (name: string, method: SbiRoute["method"], path: string, handle: SbiRoute["handle"]): SbiRoute => ({
      ...{ name, method, path, service: "vectors" },
      handle: handle.bind(this),
    });
    const confirmation = "/nausf-auth/v1/ue-authentications/:id/5g-aka-confirmation";
    return [
      route("authenticate", "POST", "/nausf-auth/v1/ue-authentications", this.#begin),
      route("confirm", "PUT", confirmation, this.#confirm),
      route("forget-authentication", "DELETE", confirmation, this.#forget),
      route("generate-auth-data", "POST", "/nudm-ueau/v1/:id/security-information/generate-auth-data", this.#generate),
      route("auth-event", "POST", "/nudm-ueau/v1/:supi/auth-events", this.#event),
      route("forget-auth-event", "PUT", "/nudm-ueau/v1/:supi/auth-events/:id", (): Reply => ({ status: 204 })),
      // Open5GS leaves out the event's id.
      route("forget-auth-event", "PUT", "/nudm-ueau/v1/:supi/auth-events", (): Reply => ({ status: 204 })),
    ];
  }

  async #begin(request: Request): Promise<Reply> {
    const body = bodyOf(request, authenticationInfo);
    const query = queryOf(body.supiOrSuci, body, request.caller);
    this.#sweep();
    if (this.#open.size >= this.#maxOpen)
      throw new Problem(503, "NF_CONGESTION", `${this.#maxOpen} authentications are open already`);
    const { imsi, answered, rand, autn, xresStar, kausf } = await this.#source(query);
    const id = this.#env.random(16).toString("hex");
    this.#open.set(id, {
      imsi,
      answered,
      owner: request.caller.originHost,
      until: this.#env.uptime() + OPEN_MS,
      xresStar: xresStar.toString("hex"),
      kseaf: deriveKseaf(kausf, query.snn).toString("hex"),
    });
    const location = `${request.origin}${request.path}/${id}`;
    const hxresStar = deriveHresStar(rand, xresStar).toString("hex");
    return {
      status: 201,
      location,
      contentType: "application/3gppHal+json",
      body: {
        authType: "5G_AKA",
        "5gAuthData": { rand: rand.toString("hex"), autn: autn.toString("hex"), hxresStar },
        _links: { "5g-aka": { href: `${location}/5g-aka-confirmation` } },
      },
    };
  }

  async #confirm(request: Request): Promise<Reply> {
    const { resStar } = bodyOf(request, confirmationData);
    const open = this.#take(request);
    if (!open) throw new Problem(404, "CONTEXT_NOT_FOUND", "that authentication is over, or is not this peer's");
    const right = !!resStar && equal(Buffer.from(resStar, "hex"), Buffer.from(open.xresStar, "hex"));
    await open.answered(right);
    this.#outcomes[right ? "succeeded" : "failed"]++;
    const success = { authResult: "AUTHENTICATION_SUCCESS", supi: supiOf(open.imsi), kseaf: open.kseaf };
    return { status: 200, body: right ? success : { authResult: "AUTHENTICATION_FAILURE" } };
  }

  /** K_AUSF is not kept after a confirmation, so there is seldom anything to forget. */
  #forget(request: Request): Reply {
    this.#take(request);
    return { status: 204 };
  }

  async #generate(request: Request): Promise<Reply> {
    const query = queryOf(request.params[0] as string, bodyOf(request, vectorRequest), request.caller);
    const { imsi, rand, autn, xresStar, kausf } = await this.#source(query);
    const values = Object.entries({ rand, autn, xresStar, kausf }).map(([name, value]) => [
      name,
      value.toString("hex"),
    ]);
    const authenticationVector = { avType: "5G_HE_AKA", ...Object.fromEntries(values) };
    return { status: 200, body: { authType: "5G_AKA", supi: supiOf(imsi), authenticationVector } };
  }

  #event(request: Request): Reply {
    imsiOfSupi(request.params[0] as string);
    const body = bodyOf(request, authEvent);
    networksOf(body.servingNetworkName, request.caller);
    return { status: 201, location: `${request.origin}${request.path}/1`, body };
  }

  /** Whatever the answer, an authentication takes one. */
  #take({ params: [id = ""], caller }: Request): Open | undefined {
    const open = this.#open.get(id);
    if (open?.owner !== caller.originHost) return undefined;
    this.#open.delete(id);
    return open.until > this.#env.uptime() ? open : undefined;
  }

  #sweep(): void {
    const now = this.#env.uptime();
    if (now - this.#sweptAt < 1000) return;
    this.#sweptAt = now;
    for (const [id, { until }] of this.#open) {
      if (until > now) break;
      this.#outcomes.expired++;
      this.#open.delete(id);
    }
  }
}
