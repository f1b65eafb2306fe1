import type { Random } from "../core/env.ts";
import type { Group } from "../protocols/shared/group.ts";
import { isImsi } from "../wire/identity.ts";
import { appendGrants, readGrants } from "./grant-log.ts";
import * as groups from "./groups.ts";
import { putSubscribers } from "./imports.ts";
import type { Vault } from "./keys/vault.ts";
import { changeLocations, readLocation } from "./locations.ts";
import { addMembers, readMembers, removeMembers } from "./members.ts";
import { lastNoticeId, notify, readNotices } from "./notices.ts";
import { sharingCommits, sharingReads } from "./sql/batching.ts";
import type { Driver, Transaction } from "./sql/driver.ts";
import { SqnAllocator } from "./sqn/allocator.ts";
import { IndTable } from "./sqn/ind-table.ts";
import type { StormTiming } from "./sqn/storm-detector.ts";
import { NO_GROUP, type Store } from "./store.ts";
import * as subscribers from "./subscribers.ts";

/** The store over any SQL driver. Each change is one transaction. */
export function sqlStore(driver: Driver, vault: Vault, random: Random, timing?: StormTiming): Store {
  const allocator = new SqnAllocator(driver, vault, timing);
  const inds = new IndTable(driver);
  const readRow = sharingReads((imsis: string[]) => subscribers.readRows(driver, imsis));
  const readGroup = sharingReads(
    async (keys: (number | string)[]) =>
      new Map(await Promise.all(keys.map(async (key) => [key, await groups.readGroup(driver, vault, key)] as const))),
  );
  const changeLocation = sharingCommits(driver, changeLocations);
  const probe = sharingCommits(driver, async (tx): Promise<undefined[]> => {
    await tx.run("UPDATE data_key SET probes = 1 - probes");
    return [];
  });

  function changeGroup<T>(gid: number, work: (tx: Transaction) => Promise<T>): Promise<T> {
    return driver.write(async (tx): Promise<T> => {
      await groups.requireGroup(tx, gid);
      return work(tx);
    });
  }

  return {
    putSubscribers: (source, options) => putSubscribers(driver, vault, source, options),
    async subscriber(imsi) {
      const row = isImsi(imsi) ? await readRow(imsi) : undefined;
      return row && subscribers.toSubscriber(vault, row);
    },
    subscribers: (filter) => subscribers.readSubscribers(driver, vault, filter?.imsiPrefix, filter?.after),
    setEnabled: (imsi, enabled) => driver.write((tx) => subscribers.setEnabled(tx, imsi, enabled)),
    removeSubscriber: (imsi) => driver.write((tx) => subscribers.removeSubscriber(tx, imsi)),
    setProfile: (imsi, profile) => driver.write((tx) => subscribers.setProfile(tx, imsi, profile)),

    location: (imsi) => readLocation(driver, imsi),
    changeLocation: (imsi, change) => changeLocation({ imsi, change }),

    spendSeq: (request, use) => allocator.spendSeq(request, use),
    indOf: (originHost) => inds.of(originHost),

    createGroup: (name, policy, members) =>
      driver.write(async (tx) => {
        const gid = await groups.insertGroup(tx, vault, random, name, policy);
        const joined = members ? await addMembers(tx, gid, members) : 0;
        if (joined === 0) await notify(tx, { gid });
        return (await groups.readGroup(tx, vault, gid)) as Group;
      }),
    group: readGroup,
    groups: () => groups.readGroups(driver, vault),
    setPolicy: (gid, policy) => changeGroup(gid, (tx) => groups.setPolicy(tx, gid, policy)),
    deleteGroup: (gid) => changeGroup(gid, (tx) => groups.deleteGroup(tx, gid)),
    addMembers: (gid, selection) => driver.write((tx) => addMembers(tx, gid, selection)),
    removeMembers: (gid, selection) => changeGroup(gid, (tx) => removeMembers(tx, gid, selection)),
    rekeyGroup: (gid) =>
      changeGroup(gid, async (tx) => {
        await groups.recordChange(tx, gid, "rekey", []);
        await notify(tx, { gid });
      }),
    members: (gid, fromSlot, toSlot) => readMembers(driver, vault, gid, fromSlot, toSlot),
    history: (gid, afterVersion = 0) => groups.readHistory(driver, gid, afterVersion),

    record: (gid, key) => groups.readRecord(driver, vault, gid, key),
    updateRecord: <T>(gid: number, key: string, change: (old: T | undefined) => T | undefined) =>
      driver.write(async (tx) => {
        if (gid !== NO_GROUP) await groups.requireGroup(tx, gid);
        const value = change((await groups.readRecord(tx, vault, gid, key)) as T | undefined);
        await groups.writeRecord(tx, vault, gid, key, value);
        return value;
      }),

    logGrant: sharingCommits(driver, appendGrants),
    grants: (filter) => readGrants(driver, filter),

    notices: (afterId) => readNotices(driver, afterId),
    lastNoticeId: () => lastNoticeId(driver),
    checkWritable: () => probe(undefined),
    async close() {
      await allocator.close();
      await driver.close();
    },
  };
}
