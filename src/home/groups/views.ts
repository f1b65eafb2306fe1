import type { Env } from "../../core/env.ts";
import { MusterError } from "../../core/errors.ts";
import type { GroupIo, Protocol, Records } from "../../protocols/protocol.ts";
import { repairSwitch, type Unrepaired } from "../../protocols/registry.ts";
import type { Group, GroupChange, Member } from "../../protocols/shared/group.ts";
import { settingsOf } from "../../protocols/shared/policy.ts";
import type { SlotRevisions } from "../../protocols/shared/slots.ts";
import { markSlots } from "../../protocols/shared/slots.ts";
import { NO_GROUP, type Store } from "../../store/store.ts";

/** Groups whose derived values are kept in memory. */
const MAX_MEMOS = 256;

/** Gives the home roles their view of a group. */
export class GroupViews {
  readonly #memos = new Map<number, { revision: number; values: Map<string, Promise<unknown>> }>();
  readonly #store: Store;
  readonly #env: Env;
  readonly #unrepaired: Unrepaired | undefined;

  constructor(store: Store, env: Env, unrepaired?: Unrepaired) {
    this.#store = store;
    this.#env = env;
    this.#unrepaired = unrepaired;
  }

  records(protocol: Protocol, gid: number = NO_GROUP): Records {
    const store = this.#store;
    return {
      record: <T>(key: string): Promise<T | undefined> =>
        store.record(gid, `${protocol.name}/${key}`) as Promise<T | undefined>,
      updateRecord: <T>(key: string, change: (old: T | undefined) => T | undefined): Promise<T | undefined> =>
        store.updateRecord(gid, `${protocol.name}/${key}`, change),
    };
  }

  of(group: Group, protocol: Protocol): GroupIo<unknown> {
    const store = this.#store;
    const env = this.#env;
    const { gid, version } = group;
    return {
      group,
      settings: settingsOf(group.policy, protocol),
      now: (): number => env.now(),
      random: env.random,
      repaired: repairSwitch(protocol, this.#unrepaired),
      async member(slot: number): Promise<Member> {
        const [member] = slot < group.slots ? await store.members(gid, slot, slot + 1) : [];
        if (!member) throw new MusterError("unknown-subscriber", `group ${gid} has no member in slot ${slot}`);
        return member;
      },
      members: (from: number, to: number): Promise<Member[]> => store.members(gid, from, Math.min(to, group.slots)),
      history: (): Promise<GroupChange[]> =>
        this.#memo(group, "history", async () => (await store.history(gid)).filter((step) => step.version <= version)),
      voided: (): Promise<SlotRevisions> =>
        this.#memo(group, "voided", async () => {
          const revisions: SlotRevisions = [];
          for (const { voided = [], revision } of await store.steps(gid, 0, group.revision)) {
            markSlots(revisions, voided, revision);
          }
          return revisions;
        }),
      memo: <T>(key: string, compute: () => Promise<T>): Promise<T> =>
        this.#memo(group, `${protocol.name}/${key}`, compute),
      directory: this.records(protocol),
      ...this.records(protocol, gid),
    };
  }

  #memo<T>({ gid, revision }: Group, key: string, compute: () => Promise<T>): Promise<T> {
    const known = this.#memos.get(gid);
    const entry = known?.revision === revision ? known : { revision, values: new Map<string, Promise<unknown>>() };
    // Putting it last makes the first one the least recently used.
    this.#memos.delete(gid);
    this.#memos.set(gid, entry);
    if (this.#memos.size > MAX_MEMOS) this.#memos.delete(this.#memos.keys().next().value as number);
    let value = entry.values.get(key) as Promise<T> | undefined;
    if (!value) {
      value = compute();
      entry.values.set(key, value);
      value.catch(() => entry.values.delete(key));
    }
    return value;
  }
}
