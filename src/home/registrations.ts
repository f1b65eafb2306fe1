import type { Caller } from "../access/caller.ts";
import { sameHost } from "../core/address.ts";
import type { Env } from "../core/env.ts";
import { extended } from "../core/extended.ts";
import type { Logger } from "../core/log.ts";
import { akaFunctions } from "../crypto/algorithm.ts";
import { equal } from "../crypto/bytes.ts";
import { standardProtocol } from "../protocols/registry.ts";
import { allows } from "../protocols/shared/group.ts";
import type { Proof } from "../protocols/shared/reports.ts";
import type { NewDelivery, Target } from "../store/deliveries.ts";
import { Why } from "../store/deliveries.ts";
import type { Decision, Location, Registrant } from "../store/locations.ts";
import { cancellation } from "../store/notices.ts";
import type { Store } from "../store/store.ts";
import { profileDigest } from "../subscription/changes.ts";
import { type AmfRegistration, withAmf } from "../subscription/core-context.ts";
import type { EffectiveProfile } from "../subscription/defaults.ts";
import { effectiveProfile } from "../subscription/defaults.ts";
import { Happened } from "../subscription/events.ts";
import { faultsIn } from "../subscription/profile.ts";
import { unknownSubscriber } from "./authentication.ts";
import type { Recorder } from "./history/recorder.ts";
import { requireAllowed } from "./policy.ts";

/** Requests that a location remembers. A device seldom moves more often while one of them is being repeated. */
const REMEMBERED_REQUESTS = 4;
const MAX_WARNINGS = 100;

/** A node says that it serves a subscriber. */
export interface Registration {
  imsi: string;
  node: Target;
  imei?: string | undefined;
  features?: number | undefined;
  /** If the node is an AMF. */
  amf?: AmfRegistration | undefined;
  /** For a `muster serving`; see `Location`. */
  run?: number | undefined;
  /** A checksum that names the request, and whether its sender says that it may have sent it before. */
  request?: { id: number; repeated: boolean } | undefined;
}

/** The node let the device in some time ago, without waiting for home. */
export interface Late {
  ageMs: number;
  proof: Proof | undefined;
  /** Of the profile that the node was given, if it takes one. */
  told?: { digest: Buffer; parts: number };
}

/** Whether a request is from the node that holds the subscriber. A peer cannot speak for another network's node. */
function holds(location: Location | undefined, host: string, caller: Caller): location is Location {
  return !!location && sameHost(location.host, host) && (caller.servingNetworks?.includes(location.plmn) ?? true);
}

/** For the node that asks. */
const turnAway = ({ imsi, node, amf }: Registration, flags: number): NewDelivery =>
  cancellation(imsi, { ...node, core: { amf } }, flags);

/** Where the device is, if that is at another node. */
function elsewhere({ location }: Registrant, { node, amf }: Registration): Location | undefined {
  const old = location?.core?.amf;
  // AMFs may share an address. One that has restarted has a new id, but its old callback.
  const isNeighbour = old && amf && old.instance !== amf.instance && old.callback.uri !== amf.callback.uri;
  return location && (isNeighbour || !sameHost(location.host, node.host)) ? location : undefined;
}

function isRepeat({ location }: Registrant, { request }: Registration): boolean {
  return !!request?.repeated && !!location?.requests?.includes(request.id);
}

function move(found: Registrant, registration: Registration, at: number): Omit<Decision<unknown>, "result"> {
  const { imsi, node, imei, features, run, request, amf } = registration;
  const { location: old } = found;
  const requests = request ? [request.id, ...(old?.requests ?? [])].slice(0, REMEMBERED_REQUESTS) : old?.requests;
  const left = elsewhere(found, registration);
  const core = amf ? withAmf(old?.core, amf) : left ? undefined : old?.core;
  return {
    location: extended(node, { at, imei: imei ?? old?.imei, features, run, requests, core }),
    registered: "with some key",
    deliveries: left && !left.purged ? [cancellation(imsi, left, 0)] : [],
  };
}

function judge(found: Registrant | undefined, registration: Registration, late: Late, now: number): Decision<void> {
  const { imsi, node } = registration;
  const refuse = (flags: number): Decision<void> => ({
    result: undefined,
    location: flags && found?.location && !elsewhere(found, registration) ? null : undefined,
    deliveries: [turnAway(registration, flags)],
  });
  if (!found) return refuse(Why.withdrawn | Why.newKey);
  const { proof, told } = late;
  if (proof && !equal(proof.res, akaFunctions(found.key()).f2345(proof.rand).res.subarray(0, proof.res.length))) {
    return refuse(Why.newKey);
  }
  if (!proof && found.keyUnused) return refuse(Why.newKey);
  if (found.policy && !allows(found.policy, standardProtocol.name, node.plmn)) return refuse(Why.withdrawn);
  const at = Math.floor(now - late.ageMs);
  const other = elsewhere(found, registration);
  if (other && ((other.at > at && other.at <= now) || isRepeat(found, registration))) return refuse(0);
  const moved = move(found, registration, at);
  if (told && !told.digest.equals(profileDigest(effectiveProfile(found.policy?.profile, found.profile)))) {
    moved.deliveries?.push({ kind: "profile", subject: imsi, to: node, flags: told.parts & 0x7fffffff });
  }
  return { result: undefined, ...moved, registered: proof ? "with the present key" : "with some key" };
}

/** Which node serves each subscriber (TS 29.272 clauses 5.2.1 and 5.2.5). Each check is made within the write. */
export class Registrations {
  readonly #store: Store;
  readonly #env: Env;
  readonly #log: Logger;
  readonly #history: Recorder;
  readonly #warned = new Set<string>();

  constructor(store: Store, env: Env, log: Logger, history: Recorder) {
    this.#history = history;
    this.#log = log;
    this.#store = store;
    this.#env = env;
  }

  /** Resolves to the subscription that the node is to apply. `check` throws if the node cannot or may not. */
  async register(
    registration: Registration,
    check: (profile: EffectiveProfile, old: Location | undefined) => void,
  ): Promise<EffectiveProfile> {
    const { imsi, node } = registration;
    let admitted = false;
    const decide = (found: Registrant | undefined): Decision<EffectiveProfile> => {
      admitted = false;
      if (!found) throw unknownSubscriber(imsi);
      const { policy, profile } = found;
      if (policy) requireAllowed({ policy }, standardProtocol, node.plmn);
      const result = effectiveProfile(policy?.profile, profile);
      check(result, found.location);
      this.#warnOf(imsi, [...faultsIn(policy?.profile, "group"), ...faultsIn(profile, "subscriber")]);
      // A refusal would leave the node its security context, to try again with. A cancellation does not.
      if (found.keyUnused) return { result, deliveries: [turnAway(registration, Why.newKey)] };
      // The node gets its first answer again, and is then told once more that the device has moved on.
      if (isRepeat(found, registration) && elsewhere(found, registration)) {
        return { result, deliveries: [turnAway(registration, 0)] };
      }
      admitted = !isRepeat(found, registration);
      return { result, ...move(found, registration, Math.floor(this.#env.now())) };
    };
    try {
      const profile = await this.#store.changeLocation(imsi, decide);
      if (admitted) this.#history.note(imsi, Happened.attach, node.host, 1, 0, registration.amf && "5G");
      return profile;
    } catch (error) {
      throw this.#history.refused(imsi, node.host, error);
    }
  }

  /** It is too late to refuse, so whatever is wrong is delivered to the node afterwards. */
  async registerLate(registration: Registration, late: Late): Promise<void> {
    const now = this.#env.now();
    const { imsi, node } = registration;
    const happened = await this.#store.changeLocation(imsi, (found): Decision<number | undefined> => {
      const decision = judge(found, registration, late, now);
      if (!found) return { ...decision, result: Happened.absent };
      return {
        ...decision,
        result: decision.registered && !isRepeat(found, registration) ? Happened.attach : undefined,
      };
    });
    if (happened) this.#history.note(imsi, happened, node.host, 1, happened === Happened.attach ? late.ageMs : 0);
  }

  /** The node has forgotten the subscriber. Resolves to whether it was the one that held it. */
  async purge(imsi: string, host: string, caller: Caller): Promise<boolean> {
    const held = await this.#amend(imsi, host, caller, { purged: true });
    if (held) this.#history.note(imsi, Happened.detach, host);
    return held;
  }

  /** Resolves to whether the node is the one that holds the subscriber. */
  noteImei(imsi: string, host: string, caller: Caller, imei: string | undefined): Promise<boolean> {
    return this.#amend(imsi, host, caller, imei ? { imei } : undefined);
  }

  /** An earlier release stored profiles that are refused now. They are served as before, and each fault is named once. */
  #warnOf(imsi: string, faults: readonly string[]): void {
    for (const cause of faults) {
      if (this.#warned.has(cause) || this.#warned.size >= MAX_WARNINGS) continue;
      this.#warned.add(cause);
      this.#log.warn({ imsi, cause }, "a stored profile has a fault");
    }
  }

  #amend(imsi: string, host: string, caller: Caller, change: Partial<Location> | undefined): Promise<boolean> {
    return this.#store.changeLocation(imsi, (found): Decision<boolean> => {
      if (!found) throw unknownSubscriber(imsi);
      const { location } = found;
      if (!holds(location, host, caller)) return { result: false };
      return { result: true, location: change && { ...location, ...change } };
    });
  }
}
