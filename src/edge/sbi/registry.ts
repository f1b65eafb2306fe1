import { sameHost } from "../../core/address.ts";
import { MusterError } from "../../core/errors.ts";
import { type Role, toPromise } from "../../core/task.ts";
import type { ServingState } from "../../protocols/protocol.ts";
import { coreOf, Register, Subscription } from "../../protocols/shared/edge-5g.ts";
import { OUR_FEATURES } from "../../s6a/location-update.ts";
import type { DeregistrationReason } from "../../sbi/notifications.ts";
import type { Presence, Registry } from "../../sbi/registry.ts";
import { requireRadio } from "../../sbi/subscription-data.ts";
import { profileDigest, profileParts } from "../../subscription/changes.ts";
import { type AmfRegistration, imeiIn, nodeAt, withAmf } from "../../subscription/core-context.ts";
import { type EffectiveProfile, effectiveProfile } from "../../subscription/defaults.ts";
import { Command } from "../../wire/diameter/dictionary.ts";
import { RequestWriter } from "../../wire/diameter/s6a.ts";
import { encodePlmn } from "../../wire/identity.ts";
import type { Mme } from "../mmes.ts";
import type { Network } from "../network.ts";
import type { Report } from "../reports.ts";
import { NEVER } from "../stock.ts";
import type { Outbox } from "./outbox.ts";
import { askHome, passing, type Site } from "./site.ts";

/** A ULR must have these. Home does not look at them in a report. */
const UNREAD = { ratType: 1004, ulrFlags: 2 };

export interface Registered extends Presence {
  /** The `profileParts` that its functions may hold. */
  parts: number;
}

function profileIn({ profile }: { profile?: Buffer | undefined }): EffectiveProfile {
  if (!profile) throw new MusterError("home-unreachable", "home's answer holds no profile");
  return JSON.parse(profile.toString());
}

/** An AMF that has restarted has a new id, but its old callback. */
const isAnother = (old: AmfRegistration, amf: AmfRegistration): boolean =>
  old.callback.uri !== amf.callback.uri &&
  (old.instance !== amf.instance || nodeAt(old.callback) !== nodeAt(amf.callback));

/**
 * What the 5G functions behind the edge have registered. To home and to the edge's 4G side they are one node, `core`,
 * so a registration is reported, and cancelled, just as an MME's is.
 */
export class EdgeRegistry implements Registry {
  readonly core: Mme;
  readonly #site: Site;
  readonly #outbox: Outbox;
  readonly #state: ServingState;
  readonly #writer: RequestWriter;

  constructor(site: Site, outbox: Outbox) {
    const { identity, table, env } = site;
    this.core = { host: coreOf(identity.originHost), realm: identity.originRealm };
    this.#site = site;
    this.#outbox = outbox;
    this.#state = table.scope("core");
    this.#writer = new RequestWriter({ ...identity, originHost: this.core.host }, env.now());
  }

  of(imsi: string): Registered | undefined {
    return this.#state.get(imsi);
  }

  async presence(imsi: string): Promise<Presence | undefined> {
    return this.of(imsi);
  }

  profile(imsi: string, plmns: readonly string[] | undefined): Promise<EffectiveProfile> {
    const at = this.of(imsi)?.plmn;
    const { network } = this.#site.networks.likeliest(at && (plmns?.includes(at) ?? true) ? [at] : plmns, imsi);
    return toPromise(this.#profile(network, imsi));
  }

  register(imsi: string, amf: AmfRegistration): Promise<boolean> {
    return toPromise(passing(this.#register(imsi, amf)));
  }

  async amend(imsi: string, change: Parameters<Registry["amend"]>[1]): Promise<void> {
    const old = this.of(imsi);
    const changed = change(old);
    if (!old || !changed) return;
    this.#state.set(imsi, { ...old, ...changed }, NEVER);
    for (const { callback, pduSessionId } of changed.core?.sessions ?? []) {
      if (callback) this.#outbox.remove({ imsi, callback, pduSessionId });
    }
    if (changed.purged && !old.purged) {
      this.#site.reports.purged(imsi, this.core, this.#request(Command.purgeUe, imsi));
    }
    await toPromise(this.#site.commits.shared());
  }

  /** Home's present profile, which the subscriber's functions are about to be told. */
  *changedProfile(imsi: string, plmn: string): Role<EffectiveProfile> {
    const profile = profileIn(yield* askHome(this.#site.networks.likeliest([plmn]).network, Subscription, { imsi }));
    const now = this.of(imsi);
    if (now) this.#state.set(imsi, { ...now, parts: now.parts | profileParts(profile) }, NEVER);
    return profile;
  }

  /** Forgets the subscriber, and has its AMF told. SMFs are told only of its end, since sessions follow a move. */
  cancel(imsi: string, reason: DeregistrationReason): void {
    const { core: { amf, sessions = [] } = {}, purged } = this.of(imsi) ?? {};
    this.#state.delete(imsi);
    if (amf && !purged) this.#outbox.add({ imsi, callback: amf.callback }, reason);
    if (reason !== "SUBSCRIPTION_WITHDRAWN" && reason !== "REREGISTRATION_REQUIRED") return;
    for (const { callback, pduSessionId } of sessions) {
      if (callback) this.#outbox.add({ imsi, callback, pduSessionId }, reason);
    }
  }

  /** Home was restored from a backup, and may not know where these subscribers are. */
  reportAgain(): void {
    const { table, visitors, reports } = this.#site;
    for (const [imsi, { core, purged, parts }] of table.within<Registered>("core")) {
      const isHere = sameHost(visitors.of(imsi)?.mme?.host ?? "", this.core.host) && !reports.waitingAt(imsi);
      // No profile has this digest, so home sends the present one.
      if (core?.amf && !purged && isHere) this.#report(imsi, core.amf, { digest: Buffer.alloc(8), parts });
    }
  }

  *#profile(network: Network, imsi: string): Role<EffectiveProfile> {
    const stocked = yield* network.profiles(imsi);
    return stocked ? effectiveProfile(...stocked) : profileIn(yield* askHome(network, Subscription, { imsi }));
  }

  *#register(imsi: string, amf: AmfRegistration): Role<boolean> {
    const { visitors, reports, mmes, commits, counters } = this.#site;
    const { network } = this.#site.networks.likeliest([amf.plmn]);
    const stocked = yield* network.profiles(imsi);
    const profile = stocked ? effectiveProfile(...stocked) : yield* this.#registerAtHome(network, imsi, amf);
    requireRadio(profile, amf.ratType);

    const left = visitors.of(imsi)?.mme ?? reports.waitingAt(imsi);
    const parts = profileParts(profile);
    if (stocked) {
      this.#report(imsi, amf, { digest: profileDigest(profile), parts });
      // Home may be out of reach, and may never hear of that MME.
      if (left && !sameHost(left.host, this.core.host)) mmes.cancel(imsi, left, "moved");
    }
    visitors.moved(imsi, this.core);
    mmes.uncancel(imsi, this.core.host);

    const old = this.of(imsi);
    const oldAmf = old?.purged ? undefined : old?.core?.amf;
    this.#state.set(imsi, { plmn: amf.plmn, core: withAmf(old?.core, amf), parts: parts | (old?.parts ?? 0) }, NEVER);
    this.#outbox.remove({ imsi, callback: amf.callback });
    if (oldAmf && isAnother(oldAmf, amf)) {
      const reason = amf.initial ? "UE_INITIAL_REGISTRATION" : "UE_REGISTRATION_AREA_CHANGE";
      this.#outbox.add({ imsi, callback: oldAmf.callback }, reason);
    }
    yield* commits.shared();
    counters[stocked ? "locations" : "relayed"]++;
    return !oldAmf;
  }

  *#registerAtHome(network: Network, imsi: string, { ratType, pei }: AmfRegistration): Role<EffectiveProfile> {
    yield* this.#site.reports.deliver(imsi);
    const request = { imsi, ratType: Buffer.from(ratType), pei: pei === undefined ? undefined : Buffer.from(pei) };
    return profileIn(yield* askHome(network, Register, request));
  }

  #report(imsi: string, { plmn, pei }: AmfRegistration, told: Report["told"]): void {
    const { reports, visitors } = this.#site;
    const imei = imeiIn(pei);
    const request = this.#request(Command.updateLocation, imsi, {
      ...{ ...UNREAD, visitedPlmnId: encodePlmn(plmn), supportedFeatures: OUR_FEATURES },
      terminalInformation: imei === undefined ? undefined : { imei },
    });
    reports.add(imsi, { ...this.core, request, proof: visitors.of(imsi)?.proof, told });
  }

  #request(command: number, userName: string, avps: object = {}): Buffer {
    return this.#writer.encode(command, { destinationRealm: this.#site.homeRealm(), userName, ...avps });
  }
}
