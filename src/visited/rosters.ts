import type { Role } from "../core/task.ts";
import { all } from "../core/task.ts";
import type { RosterView, ServingState } from "../protocols/protocol.ts";
import type { Roster } from "../protocols/shared/roster.ts";
import { Watch } from "../protocols/shared/roster.ts";
import type { SlotRevisions } from "../protocols/shared/slots.ts";
import { anyLaterOutside, includesSlot, latestIn, markSlots } from "../protocols/shared/slots.ts";
import type { HomeClient } from "./home-client.ts";

const NEVER = Number.MAX_SAFE_INTEGER;
/** A home that does not keep its list of nodes may restart behind a relay, and this node's connection stay open. */
export const REWATCH_MS = 3_600_000;
const WATCHES_AT_ONCE = 64;
/** Past this many ranges, fetching the group's grants again costs less than remembering which are void. */
const MAX_RANGES = 50_000;
const LIST = "groups";

/** What a node knows of a group. It has every step from `floor` to `revision`. */
interface Known extends Pick<Roster, "version" | "absent"> {
  /** Undefined until a roster has come. */
  protocols: number[] | undefined;
  revision: number;
  floor: number;
  slots: number;
  voided: SlotRevisions;
  changed: SlotRevisions;
  /** By protocol number. */
  voidedProtocols: Record<number, number>;
}

const knownFrom = (revision: number): Known => ({
  ...{ version: 0, protocols: undefined, absent: [], slots: 0 },
  ...{ revision, floor: revision, voided: [], changed: [], voidedProtocols: {} },
});

interface Parts {
  state: ServingState;
  home: HomeClient;
  /** Store the state before returning: home is then told that the roster has arrived. */
  onChange(gid: number): void;
}

/** What home has said of each group that this node holds grants for, in one serving network. */
export class Rosters {
  readonly #parts: Parts;
  readonly #groups = new Map<number, Known>();
  /** The groups of which home may have news that this node has missed. */
  readonly #stale = new Set<number>();

  constructor(parts: Parts) {
    this.#parts = parts;
    for (const gid of parts.state.get<number[]>(LIST) ?? []) {
      this.#groups.set(gid, { ...knownFrom(0), ...parts.state.get<Partial<Known>>(`${gid}`) });
    }
  }

  get gids(): number[] {
    return [...this.#groups.keys()];
  }

  /** As of the last roster; `protocols` is undefined before the first. */
  of(gid: number): Readonly<Pick<Known, "revision" | "slots" | "protocols">> | undefined {
    return this.#groups.get(gid);
  }

  /** Call it for each grant. One without a stamp has revision 0. */
  watch(gid: number, revision: number = 0): void {
    if (!this.#groups.has(gid)) this.#keep(gid, knownFrom(revision));
  }

  /** Whether, for all that a grant of this revision shows, the member has left or the protocol is not allowed. */
  bars(protocol: number, gid: number, slot: number, revision: number): boolean {
    const known = this.#groups.get(gid);
    if (!known?.protocols || (revision > known.revision && known.protocols.length > 0)) return false;
    return !known.protocols.includes(protocol) || includesSlot(known.absent, slot);
  }

  /** Whether a grant of this revision is void: as a whole, or given a slot for that member. */
  isVoid(protocol: number, gid: number, revision: number, slot?: number): boolean {
    const known = this.#groups.get(gid);
    if (!known) return false;
    if (revision < Math.max(known.floor, known.voidedProtocols[protocol] ?? 0)) return true;
    return slot !== undefined && revision < latestIn(known.voided, slot);
  }

  /** The revision at which the member last left or changed its key; 0 if this node has heard of none. */
  voidedAt(gid: number, slot: number): number {
    return latestIn(this.#groups.get(gid)?.voided ?? [], slot);
  }

  /** The revision of the last change of any kind to the members with `from <= slot < to`. */
  changedAt(gid: number, from: number, to?: number): number {
    const { voided = [], changed = [] } = this.#groups.get(gid) ?? {};
    return Math.max(latestIn(voided, from, to), latestIn(changed, from, to));
  }

  viewFor(protocol: number): RosterView {
    return {
      voids: (gid, revision, slot): boolean =>
        this.isVoid(protocol, gid, revision, slot) &&
        (slot === undefined || this.isVoid(protocol, gid, revision) || !this.bars(protocol, gid, slot, revision)),
      outdates: (gid, revision, from, to): boolean => {
        const { voided = [], changed = [], absent = [] } = this.#groups.get(gid) ?? {};
        return [voided, changed].some((revisions) => anyLaterOutside(revisions, revision, { from, to }, absent));
      },
      voidedAt: this.voidedAt.bind(this),
      slots: (gid): number => this.#groups.get(gid)?.slots ?? 0,
    };
  }

  /** A roster that home sent unasked. If steps before it are missing, it fetches them. */
  *pushed(roster: Roster): Role<void> {
    const { gid, changes, version } = roster;
    this.watch(gid, changes?.since);
    const known = this.#groups.get(gid) as Known;
    if (changes && changes.since > known.revision) yield* this.ask(gid);
    else if (changes || version >= known.version) this.#take(roster);
  }

  /** After a reconnection. */
  doubt(): void {
    for (const gid of this.#groups.keys()) this.#stale.add(gid);
  }

  *catchUp(): Role<void> {
    for (const gids = [...this.#stale]; gids.length > 0; ) {
      yield* all(gids.splice(0, WATCHES_AT_ONCE).map((gid) => this.ask(gid)));
    }
  }

  /** Fetches the group's roster, and watches the group from then on. */
  *ask(gid: number): Role<void> {
    const roster = yield* this.#parts.home.exchange(Watch, { gid, since: this.#groups.get(gid)?.revision });
    this.#stale.delete(gid);
    this.watch(gid, roster.changes?.since);
    this.#take(roster);
  }

  #take({ gid, version, protocols, absent, changes }: Roster): void {
    const known = this.#groups.get(gid) as Known;
    if (changes) {
      if (changes.revision < known.revision) return;
      for (const step of changes.steps.filter(({ revision }) => revision > known.revision)) {
        markSlots(known.voided, step.voided, step.revision);
        markSlots(known.changed, step.changed, step.revision);
        for (const protocol of step.protocols) known.voidedProtocols[protocol] = step.revision;
      }
      const floor = known.voided.length + known.changed.length > MAX_RANGES ? changes.revision : changes.floor;
      if (floor > known.floor) {
        known.floor = floor;
        known.voided = known.voided.filter(({ revision }) => revision > floor);
        known.changed = known.changed.filter(({ revision }) => revision > floor);
      }
      known.revision = changes.revision;
      known.slots = changes.slots;
    }
    this.#keep(gid, Object.assign(known, { version, protocols, absent }));
    this.#parts.onChange(gid);
  }

  #keep(gid: number, known: Known): void {
    const { state } = this.#parts;
    if (!this.#groups.has(gid)) state.set(LIST, [...this.#groups.keys(), gid], NEVER);
    this.#groups.set(gid, known);
    state.set(`${gid}`, known, NEVER);
  }
}
