import { isDeepStrictEqual } from "node:util";
import { MusterError, messageOf } from "../core/errors.ts";
import type { Policy } from "../protocols/shared/group.ts";
import type { Author } from "../store/journal.ts";
import type { Store } from "../store/store.ts";
import type { NewSubscriber } from "../subscription/subscriber.ts";
import { withoutKeys } from "./without-keys.ts";

const NAMED = 5;
const DONE = { enable: "enabled", disable: "disabled", remove: "removed" };

function subscribers(imsis: readonly string[], count: number = imsis.length): string {
  if (count === 1) return `subscriber ${imsis[0]}`;
  return `${count} subscribers (${imsis.slice(0, NAMED).join(", ")}${count > NAMED ? ", …" : ""})`;
}

const members = (count: number): string => `${count} member${count === 1 ? "" : "s"}`;

function differences(before: Policy | undefined, after: Policy): string {
  const fields = Object.keys({ ...before, ...after }) as (keyof Policy)[];
  return fields
    .filter((field) => !isDeepStrictEqual(before?.[field], after[field]))
    .map((field) => (field === "profile" ? field : `${field} to ${JSON.stringify(after[field]) ?? "its default"}`))
    .join(", ");
}

/** The store as one person uses it: each change that succeeds is entered in the journal under their name. */
export function journaled(store: Store, author: Author): Store {
  /** `describe` gives nothing for a call that changed nothing. */
  async function noted<T>(change: Promise<T>, describe: (result: T) => string | false): Promise<T> {
    const result = await change;
    const what = describe(result);
    if (!what) return result;
    await store.journal.add(author, withoutKeys(what)).catch((cause: unknown): never => {
      throw new MusterError("store-unavailable", `the change was made, but not recorded: ${messageOf(cause)}`);
    });
    return result;
  }
  async function inGroup<T>(
    gid: number,
    change: () => Promise<T>,
    describe: (group: string, result: T, before: Policy | undefined) => string | false,
  ): Promise<T> {
    const group = await store.group(gid);
    return noted(change(), (result) => describe(`group "${group?.name}"`, result, group?.policy));
  }

  return {
    ...store,
    putSubscribers(source, options) {
      const first: string[] = [];
      async function* watched(): AsyncGenerator<NewSubscriber> {
        for await (const row of source) {
          if (first.length < NAMED) first.push(row.imsi);
          yield row;
        }
      }
      return noted(store.putSubscribers(watched(), options), ({ added, updated }) => {
        if (added + updated === 1) return `${added ? "added" : "set the keys of"} ${subscribers(first, 1)}`;
        return `imported ${subscribers(first, added + updated)}: ${added} added, ${updated} updated`;
      });
    },
    setEnabled: (imsi, enabled) =>
      noted(store.setEnabled(imsi, enabled), () => `${enabled ? "enabled" : "disabled"} subscriber ${imsi}`),
    removeSubscriber: (imsi) => noted(store.removeSubscriber(imsi), () => `removed subscriber ${imsi}`),
    changeSubscribers: (imsis, action) =>
      noted(
        store.changeSubscribers(imsis, action),
        (done) => done.length > 0 && `${DONE[action]} ${subscribers(done)}`,
      ),
    setProfile: (imsi, profile) =>
      noted(store.setProfile(imsi, profile), () => `${profile ? "set" : "cleared"} the profile of subscriber ${imsi}`),
    createGroup: (name, policy, selection) =>
      noted(store.createGroup(name, policy, selection), ({ size }) => `made group "${name}" with ${members(size)}`),
    setPolicy: (gid, policy) =>
      inGroup(
        gid,
        () => store.setPolicy(gid, policy),
        (group, _, before) => {
          const changed = differences(before, policy);
          return changed !== "" && `changed the policy of ${group}: ${changed}`;
        },
      ),
    deleteGroup: (gid) =>
      inGroup(
        gid,
        () => store.deleteGroup(gid),
        (group) => `deleted ${group}`,
      ),
    rekeyGroup: (gid) =>
      inGroup(
        gid,
        () => store.rekeyGroup(gid),
        (group) => `renewed the keys of ${group}`,
      ),
    addMembers: (gid, selection) =>
      inGroup(
        gid,
        () => store.addMembers(gid, selection),
        (group, count) => count > 0 && `added ${members(count)} to ${group}`,
      ),
    removeMembers: (gid, selection) =>
      inGroup(
        gid,
        () => store.removeMembers(gid, selection),
        (group, count) => count > 0 && `removed ${members(count)} from ${group}`,
      ),
    addHomeKey: (key) => noted(store.addHomeKey(key), (id) => `added home key ${id}`),
    retireHomeKey: (id) => noted(store.retireHomeKey(id), () => `retired home key ${id}`),
    deliveries: {
      ...store.deliveries,
      forget: (host) => noted(store.deliveries.forget(host), () => `gave up on node ${host}`),
    },
  };
}
