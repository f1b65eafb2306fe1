import type { Random } from "../core/env.ts";
import type { Group } from "../protocols/group.ts";
import { isImsi } from "../wire/identity.ts";
import { sharingCommits, sharingReads } from "./batcher.ts";
import { appendGrants, readGrants } from "./grant-log.ts";
import * as groups from "./groups.ts";
import { Inds } from "./inds.ts";
import { changeLocations, readLocation } from "./locations.ts";
import { addMembers, readMembers, removeMembers } from "./members.ts";
import { lastNoticeId, notify, readNotices } from "./notices.ts";
import { putSubscribers } from "./put-subscribers.ts";
import { Sequencer } from "./sequence.ts";
import type { Driver, Transaction } from "./sql.ts";
import { NO_GROUP, type Store } from "./store.ts";
import type { StormTiming } from "./storms.ts";
import * as subscribers from "./subscribers.ts";
import type { Vault } from "./vault.ts";

/** The store over any SQL driver. Each change is one transaction. */
export function sqlStore(driver: Driver, vault: Vault, random: Random, timing?: StormTiming): Store {
  const sequencer = new Sequencer(driver, vault, timing);
  const inds = new Inds(driver);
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

    spendSeq: (request, use) => sequencer.spendSeq(request, use),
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
      await sequencer.close();
      await driver.close();
    },
  };
}
