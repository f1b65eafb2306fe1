import type { Env } from "../../core/env.ts";
import { protocolNamed } from "../../protocols/registry.ts";
import type { Group } from "../../protocols/shared/group.ts";
import { absentSlots, allowsNetwork } from "../../protocols/shared/group.ts";
import type { Roster, Step } from "../../protocols/shared/roster.ts";
import { rangesOf } from "../../protocols/shared/slots.ts";
import type { Delivery, Target } from "../../store/deliveries.ts";
import { gidOf, Why } from "../../store/deliveries.ts";
import type { Store } from "../../store/store.ts";
import { encodePlmn } from "../../wire/identity.ts";

const LAST_VERSION = 2 ** 32 - 1;
/** These keep a roster inside a Diameter message. Members past the first limit are shut out by their steps alone. */
const MAX_ABSENT_RANGES = 50_000;
const MAX_STEP_BYTES = 400_000;
const MAX_REMEMBERED_GROUPS = 1024;
const DAY_MS = 86_400_000;

const numbersOf = (names: readonly string[]): number[] => names.map((name) => protocolNamed(name).vocabulary.id);

/** Makes the roster that one node is to get. */
export class RosterWriter {
  readonly #store: Store;
  readonly #env: Env;
  /** So that a removal from a large group does not read its whole history again. */
  readonly #absent = new Map<number, { version: number; slots: number[] }>();

  constructor(store: Store, env: Env) {
    this.#store = store;
    this.#env = env;
  }

  /** For a node that asks. From now on it is sent every later one. */
  async watch(gid: number, to: Target, since: number | undefined): Promise<Roster> {
    let group = await this.#store.group(gid);
    // The database has lost changes that the node has seen, as after a fail-over to a replica that was behind.
    const ahead = !!group && since !== undefined && since > group.revision && since < this.#env.now() + DAY_MS;
    if (ahead) {
      await this.#store.raiseRevision(gid, since + 1);
      group = await this.#store.group(gid);
    }
    const roster = await this.#rosterOf(gid, group, to, since);
    if (ahead && roster.changes) roster.changes.floor = roster.changes.revision;
    if (group) await this.#store.addHolder({ gid, to, revision: group.revision });
    return roster;
  }

  async forDelivery(delivery: Delivery): Promise<Roster> {
    const gid = gidOf(delivery);
    const since = await this.#store.heardRevision(gid, delivery.to);
    const roster = await this.#rosterOf(gid, await this.#store.group(gid), delivery.to, since);
    return { ...roster, rekeyed: !!(delivery.flags & Why.newKey) };
  }

  async #rosterOf(gid: number, group: Group | undefined, { plmn }: Target, heard: number | undefined): Promise<Roster> {
    const gone = { gid, version: LAST_VERSION, protocols: [], absent: [], rekeyed: false, snId: encodePlmn(plmn) };
    if (!group) return gone;
    const { version, revision, slots, policy } = group;
    const since = heard ?? revision;
    const allVoid = { since, revision, slots: 0, floor: revision, steps: [] };
    if (!allowsNetwork(policy, plmn)) return { ...gone, version, changes: allVoid };

    const stored = await this.#store.steps(gid, since, revision);
    const steps = stored.map(({ revision, voided = [], changed = [], protocols = [] }): Step => {
      return { revision, voided, changed, protocols: numbersOf(protocols) };
    });
    const bytes = steps.reduce((sum, { voided, changed }) => sum + 32 + 8 * (voided.length + changed.length), 0);
    const floor = stored.findLast(({ all }) => all)?.revision ?? 0;
    return {
      ...{ ...gone, version, protocols: numbersOf(policy.protocols) },
      absent: rangesOf(await this.#absentIn(group)).slice(0, MAX_ABSENT_RANGES),
      changes: bytes > MAX_STEP_BYTES ? { ...allVoid, slots } : { since, revision, slots, floor, steps },
    };
  }

  async #absentIn({ gid, version }: Group): Promise<number[]> {
    const held = this.#absent.get(gid);
    const known = held && held.version <= version ? held : { version: 0, slots: [] };
    if (known.version === version) return known.slots;
    const history = (await this.#store.history(gid, known.version)).filter((step) => step.version <= version);
    const slots = absentSlots(history, known.slots);
    if (this.#absent.size >= MAX_REMEMBERED_GROUPS) this.#absent.clear();
    this.#absent.set(gid, { version, slots });
    return slots;
  }
}
