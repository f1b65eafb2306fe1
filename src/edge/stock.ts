import type { Env } from "../core/env.ts";
import { MusterError, messageOf } from "../core/errors.ts";
import { type Role, wait } from "../core/task.ts";
import type { EpsVector } from "../crypto/vector.ts";
import type { ServingState } from "../protocols/protocol.ts";
import { leadMs } from "../protocols/shared/renewal.ts";
import type { Stock } from "../protocols/shared/stock.ts";
import type { Profile } from "../subscription/profile.ts";
import type { StateTable } from "../visited/state-table.ts";

/** One member's stock, for one serving network. The oldest vector is first. */
export interface MemberStock {
  gid: number;
  slot: number;
  profile?: Profile | undefined;
  vectors: EpsVector[];
  expiresAt: number;
}

export interface StockedGroup {
  plmn: string;
  gid: number;
  slots: number;
  prefetch: number;
  lifetimeMs: number;
  profile?: Profile | undefined;
  /** When all its stock is next replaced, if any has been used by then. */
  renewAt: number;
  used: boolean;
}

const NEVER = Number.MAX_SAFE_INTEGER;
const decodeProfile = (json: Buffer | undefined): Profile | undefined => json && JSON.parse(json.toString());

/** Copies, so that a vector does not keep a socket's buffer alive. */
function copyOf({ rand, xres, autn, kasme }: EpsVector): EpsVector {
  return { rand: Buffer.from(rand), xres: Buffer.from(xres), autn: Buffer.from(autn), kasme: Buffer.from(kasme) };
}

/** What an edge holds. */
export class VectorStock {
  readonly #env: Env;
  readonly #table: StateTable;
  readonly #stocks: ServingState;
  readonly #groupState: ServingState;
  readonly #stocked: Map<string, StockedGroup>;
  #committing: ((error?: unknown) => void)[] | undefined;

  constructor(env: Env, table: StateTable) {
    this.#env = env;
    this.#table = table;
    this.#stocks = table.scope("shelf");
    this.#groupState = table.scope("stocked");
    this.#stocked = new Map(table.within("stocked"));
  }

  get groups(): StockedGroup[] {
    return [...this.#stocked.values()];
  }

  group(plmn: string, gid: number): StockedGroup | undefined {
    return this.#stocked.get(`${plmn}/${gid}`);
  }

  /** Whether the group's stock, as a whole, has yet to expire. */
  isLive(plmn: string, gid: number): boolean {
    const group = this.group(plmn, gid);
    return !!group && this.#env.now() < group.renewAt + leadMs(group.lifetimeMs);
  }

  setGroup(group: StockedGroup): void {
    this.#stocked.set(`${group.plmn}/${group.gid}`, group);
    this.#groupState.set(`${group.plmn}/${group.gid}`, group, NEVER);
  }

  dropGroup(plmn: string, gid: number): void {
    this.#stocked.delete(`${plmn}/${gid}`);
    this.#groupState.delete(`${plmn}/${gid}`);
    this.dropWhere(plmn, gid, () => true);
  }

  of(plmn: string, imsi: string): MemberStock | undefined {
    return this.#stocks.get(`${plmn}/${imsi}`);
  }

  set(plmn: string, imsi: string, held: MemberStock): void {
    this.#stocks.set(`${plmn}/${imsi}`, held, held.expiresAt);
  }

  drop(imsi: string): void {
    for (const plmn of this.#networks) this.#stocks.delete(`${plmn}/${imsi}`);
  }

  empty(imsi: string): void {
    for (const plmn of this.#networks) {
      const held = this.of(plmn, imsi);
      if (held) this.set(plmn, imsi, { ...held, vectors: [] });
    }
  }

  dropWhere(plmn: string, gid: number, test: (slot: number) => boolean): void {
    for (const [key, held] of this.#table.within<MemberStock>("shelf")) {
      if (held.gid === gid && key.startsWith(`${plmn}/`) && test(held.slot)) this.#stocks.delete(key);
    }
  }

  /** New vectors go behind those that are held, and push the oldest out of a full held. */
  add(plmn: string, { gid, slots, prefetch, lifetimeSeconds, profile, members }: Stock, renewAt: number): void {
    const lifetimeMs = lifetimeSeconds * 1000;
    const renewal = this.isLive(plmn, gid) ? this.group(plmn, gid) : undefined;
    this.setGroup({
      renewAt,
      used: false,
      ...renewal,
      plmn,
      gid,
      slots,
      prefetch,
      lifetimeMs,
      profile: decodeProfile(profile),
    });
    for (const { imsi, slot, ...member } of members) {
      const old = this.of(plmn, imsi);
      const vectors = [...(old?.vectors ?? []), ...member.vectors.map(copyOf)].slice(-prefetch);
      const expiresAt = old && member.vectors.length === 0 ? old.expiresAt : this.#env.now() + lifetimeMs;
      this.set(plmn, imsi, { gid, slot, profile: decodeProfile(member.profile), vectors, expiresAt });
    }
  }

  /** Waits until every change so far is on disk. Requests that arrive together share the commit. */
  *commit(): Role<void> {
    if (!this.#table.durable) return;
    yield* wait<void>((resume, fail): undefined => {
      if (!this.#committing) this.#env.setTimer(0, (): void => this.#flush());
      this.#committing ??= [];
      this.#committing.push((error): void => (error ? fail(error) : resume()));
    });
  }

  get #networks(): Set<string> {
    return new Set(this.groups.map((group) => group.plmn));
  }

  #flush(): void {
    const waiting = this.#committing ?? [];
    this.#committing = undefined;
    let failure: unknown;
    try {
      this.#table.flush();
    } catch (error) {
      failure = new MusterError("store-unavailable", messageOf(error));
    }
    for (const done of waiting) done(failure);
  }
}
