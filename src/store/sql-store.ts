import type { Env } from "../core/env.ts";
import { extended } from "../core/extended.ts";
import type { Cover } from "../protocols/shared/cover.ts";
import type { Group } from "../protocols/shared/group.ts";
import { isImsi } from "../wire/identity.ts";
import { serversOf } from "./attached.ts";
import type { Change } from "./change.ts";
import { changeCounter, writer } from "./change.ts";
import { addCovers, readCovers } from "./covers.ts";
import { backlogReader, claim, deliveriesAbout, dueTargets, settle } from "./deliveries.ts";
import { appendGrants, readGrants } from "./grant-log.ts";
import { deleteGroup, rekeyGroup, setPolicy } from "./group-changes.ts";
import * as groups from "./groups.ts";
import { histories } from "./history/index.ts";
import type { Holder } from "./holders.ts";
import { addHolders, heardRevision, noteHeard, readHolders } from "./holders.ts";
import { addHomeKey, homeKeys, retireHomeKey } from "./home-keys.ts";
import { importResumer, putSubscribers } from "./imports.ts";
import { appendEntry, readEntries } from "./journal.ts";
import type { Vault } from "./keys/vault.ts";
import { findSubscribers, readTotals } from "./listings.ts";
import type { LocationChange } from "./locations.ts";
import { changeLocations, readLocation } from "./locations.ts";
import { readMembers, readStandings } from "./member-keys.ts";
import { addMembers, removeMembers } from "./members.ts";
import { forgetNode, nodesServing, noteSeats, resetOnce, restoredAt, runOf } from "./nodes.ts";
import { continueReview, readReviews } from "./reviews.ts";
import { readSteps, revise } from "./revisions.ts";
import { expireRoots, takeRoots } from "./roots.ts";
import { sharingCommits, sharingReads } from "./sql/batching.ts";
import { asUnavailable, type Driver } from "./sql/driver.ts";
import { SqnAllocator } from "./sqn/allocator.ts";
import { IndTable } from "./sqn/ind-table.ts";
import { withRestoreStep } from "./sqn/restore-step.ts";
import type { StormTiming } from "./sqn/storm-detector.ts";
import type { NewGrantRecord } from "./store.ts";
import { NO_GROUP, type Store } from "./store.ts";
import * as subscribers from "./subscribers.ts";

type Granted = [Holder | undefined, NewGrantRecord | undefined, Cover | undefined];

/** The store over any SQL driver. Each change is one transaction. */
export function sqlStore(driver: Driver, vault: Vault, env: Env, timing?: StormTiming): Store {
  const write = writer(driver, vault, () => env.now());
  const random = (length: number): Buffer => env.random(length);
  const now = (): number => Math.floor(env.now());
  const allocator = new SqnAllocator(driver, vault, timing);
  const inds = new IndTable(driver);
  const readRow = sharingReads((imsis: string[]) => subscribers.readRows(driver, imsis));
  const readStanding = sharingReads((imsis: string[]) => readStandings(driver, vault, imsis, now()));
  const readGroup = sharingReads(
    async (keys: (number | string)[]) =>
      new Map(await Promise.all(keys.map(async (key) => [key, await groups.readGroup(driver, vault, key)] as const))),
  );
  const changeLocation = sharingCommits(write, changeLocations);
  const probe = sharingCommits(write, async (tx: Change): Promise<undefined[]> => {
    await tx.run("UPDATE data_key SET probes = 1 - probes");
    return [];
  });

  const hold = sharingCommits(write, async (tx: Change, items: Granted[]) => {
    await addHolders(
      tx,
      items.flatMap(([holder]) => holder ?? []),
    );
    await addCovers(
      tx,
      items.flatMap(([holder, record, cover]) =>
        holder && record && cover
          ? [[holder, extended(cover, { protocol: record.protocol, revision: holder.revision })] as const]
          : [],
      ),
    );
    return appendGrants(
      tx,
      items.flatMap(([, record]) => record ?? []),
    );
  });

  function changeGroup<T>(gid: number, work: (tx: Change) => Promise<T>): Promise<T> {
    return write(async (tx): Promise<T> => {
      await groups.requireGroup(tx, gid);
      return work(tx);
    });
  }

  return {
    putSubscribers: async (source, options) =>
      putSubscribers(write, vault, await withRestoreStep(driver, source), options),
    async subscriber(imsi) {
      const row = isImsi(imsi) ? await readRow(imsi) : undefined;
      return row && subscribers.toSubscriber(vault, row);
    },
    subscribers: (filter) => subscribers.readSubscribers(driver, vault, filter?.imsiPrefix, filter?.after),
    findSubscribers: (filter) => findSubscribers(driver, vault, filter),
    totals: () => readTotals(driver),
    changeSubscribers: (imsis, action) => subscribers.changeSubscribers(write, imsis, action),
    setEnabled: (imsi, enabled) => write((tx) => subscribers.setEnabled(tx, imsi, enabled)),
    removeSubscriber: (imsi) => write((tx) => subscribers.removeSubscriber(tx, imsi)),
    changes: changeCounter(driver),
    setProfile: (imsi, profile) => write((tx) => subscribers.setProfile(tx, imsi, profile)),

    location: (imsi) => readLocation(driver, imsi),
    async changeLocation<T>(imsi: string, decide: LocationChange<T>["decide"]): Promise<T> {
      const outcome = await changeLocation({ imsi, decide }).catch((error: unknown) =>
        Promise.reject(asUnavailable(error)),
      );
      if (outcome.status === "rejected") throw outcome.reason;
      return outcome.value as T;
    },
    runOf: (host) => runOf(driver, host),
    noteSeats: (report) => write((tx) => noteSeats(tx, report)),
    servers: (imsis) => serversOf(driver, imsis),
    attached: (filter) => subscribers.readAttached(driver, vault, filter?.imsiPrefix, filter?.after),
    histories: histories(driver, write),
    nodesServing: (gid, slot) => nodesServing(driver, gid, slot),

    spendSeq: (request, use) => allocator.spendSeq(request, use),
    indOf: (originHost) => inds.of(originHost),

    createGroup: (name, policy, members) =>
      write(async (tx) => {
        const gid = await groups.insertGroup(tx, vault, random, name, policy);
        if (members) await addMembers(tx, gid, members);
        return (await groups.readGroup(tx, vault, gid)) as Group;
      }),
    group: readGroup,
    groups: () => groups.readGroups(driver, vault),
    setPolicy: (gid, policy) => changeGroup(gid, (tx) => setPolicy(tx, gid, policy)),
    deleteGroup: (gid) => changeGroup(gid, (tx) => deleteGroup(tx, gid)),
    addMembers: (gid, selection) => write((tx) => addMembers(tx, gid, selection)),
    removeMembers: (gid, selection) => changeGroup(gid, (tx) => removeMembers(tx, gid, selection)),
    rekeyGroup: (gid) => changeGroup(gid, (tx) => rekeyGroup(tx, gid)),
    members: (gid, fromSlot, toSlot) => readMembers(driver, vault, gid, fromSlot, toSlot, now()),
    standing: async (imsi) => (isImsi(imsi) ? (await readStanding(imsi))?.() : undefined),
    steps: (gid, after, until) => readSteps(driver, gid, after, until),
    raiseRevision: (gid, atLeast) => changeGroup(gid, (tx) => revise(tx, gid, { atLeast })),
    history: (gid, afterVersion = 0) => groups.readHistory(driver, gid, afterVersion),

    takeRoot: sharingCommits(write, takeRoots),
    expireRoots: () => expireRoots(driver, write, now()),
    homeKeys: () => homeKeys(driver, vault),
    addHomeKey: (key) => write((tx) => addHomeKey(tx, key)),
    retireHomeKey: (id) => write((tx) => retireHomeKey(tx, id)),

    record: (gid, key) => groups.readRecord(driver, vault, gid, key),
    updateRecord: <T>(gid: number, key: string, change: (old: T | undefined) => T | undefined) =>
      write(async (tx) => {
        if (gid !== NO_GROUP) await groups.requireGroup(tx, gid);
        const value = change((await groups.readRecord(tx, vault, gid, key)) as T | undefined);
        await groups.writeRecord(tx, vault, gid, key, value);
        return value;
      }),

    logGrant: (record, holder, cover) => hold([holder, record, cover]),
    addHolder: (holder) => hold([holder, undefined, undefined]),
    holders: (gid) => readHolders(driver, gid),
    covers: (gid, to) => readCovers(driver, gid, to),
    heardRevision: (gid, to) => heardRevision(driver, gid, to),
    grants: (filter) => readGrants(driver, filter),

    journal: {
      add: (author, what) => write((tx) => appendEntry(tx, author, what)),
      entries: (limit, before) => readEntries(driver, limit, before),
    },

    deliveries: {
      due: () => dueTargets(driver, env.now()),
      claim: (request) => write((tx) => claim(tx, request)),
      settle: (results, heard) =>
        write(async (tx) => {
          await settle(tx, results);
          for (const holder of heard) await noteHeard(tx, holder);
        }),
      resumeImport: importResumer(driver, write, () => env.uptime()),
      reviews: () => readReviews(driver),
      continueReview: (gid) => write((tx) => continueReview(tx, gid)),
      resetOnce: (targets) => write((tx) => resetOnce(tx, targets)),
      about: (subjects) => deliveriesAbout(driver, subjects),
      backlog: backlogReader(driver),
      forget: (host) => write((tx) => forgetNode(tx, host)),
    },

    restoredAt: () => restoredAt(driver),
    checkWritable: () => probe(undefined),
    async close() {
      await allocator.close();
      await driver.close();
    },
  };
}
