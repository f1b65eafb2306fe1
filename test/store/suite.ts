import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { describe, it } from "node:test";
import fc from "fast-check";
import { type Env, systemEnv } from "../../src/core/env.ts";
import { seqOf, sqnOf } from "../../src/crypto/vector.ts";
import type { Store } from "../../src/store/store.ts";
import type { NewSubscriber } from "../../src/subscription/subscriber.ts";

/** Makes an empty database, and returns a function that opens one more handle on it. */
export type Backend = () => Promise<(env?: Env) => Promise<Store>>;

export const POLICY = { protocols: ["eps-aka"], servingNetworks: [], grantSeconds: 60, settings: {} };
export const imsiOf = (n: number) => `00101${String(n).padStart(10, "0")}`;
const bytes = (label: string) => createHash("sha256").update(label).digest().subarray(0, 16);

export function subscriber(n: number, changes: Partial<NewSubscriber> = {}): NewSubscriber {
  const key = { algorithm: "milenage", k: bytes(`k${n}`), opc: bytes(`opc${n}`) } as const;
  return { imsi: imsiOf(n), key, amf: 0x8000, sqn: 0, ...changes };
}

export const fleet = (count: number) => Array.from({ length: count }, (_, n) => subscriber(n));
export const spend = (store: Store, imsi: string, count: number, usimSeq?: number) =>
  store.spendSeq({ imsi, count, usimSeq }, (range) => range);
const only = (...numbers: number[]) => ({ imsis: numbers.map(imsiOf) });

async function collect<T>(items: AsyncIterable<T>) {
  const all: T[] = [];
  for await (const item of items) all.push(item);
  return all;
}

/** What every backend must do. `shared` says that two handles can see one database. */
export function storeSuite(name: string, backend: Backend, { shared = true } = {}) {
  function test(title: string, count: number, body: (store: Store, open: () => Promise<Store>) => unknown, env?: Env) {
    it(title, async (t) => {
      const connect = await backend();
      const open = async () => {
        const store = await connect(env);
        t.after(() => store.close());
        return store;
      };
      const store = await open();
      await store.putSubscribers(fleet(count));
      await body(store, open);
    });
  }

  describe(name, () => {
    test("reads subscribers in IMSI order, across pages", 2345, async (store) => {
      const expected = fleet(2345).map((one) => ({ ...one, enabled: true }));
      assert.deepEqual(await collect(store.subscribers()), expected);
      const filter = { imsiPrefix: imsiOf(1200).slice(0, -2), after: imsiOf(1289) };
      assert.deepEqual(await collect(store.subscribers(filter)), expected.slice(1290, 1300));
      assert.equal(await store.subscriber(imsiOf(2345)), undefined);
    });

    test("counts, finds and changes many subscribers, and keeps a journal", 40, async (store) => {
      const { gid } = await store.createGroup("g", POLICY, only(0, 1));
      await store.putSubscribers([subscriber(2, { details: { profile: { msisdn: "4670" } } }), subscriber(40)]);
      assert.deepEqual(await store.changeSubscribers(only(1, 99).imsis, "disable"), [imsiOf(1)]);
      await store.changeSubscribers(only(3, 4).imsis, "remove");
      assert.deepEqual(await store.totals(), { subscribers: 39, groups: 1 });
      const find = async (filter) =>
        (await store.findSubscribers({ ...filter, limit: 9 })).items.map(({ imsi }) => imsi);
      const found = [
        await find({ gid, enabled: true }),
        await find({ enabled: false }),
        await find({ search: "4670" }),
      ];
      assert.deepEqual(found, [[imsiOf(0)], [imsiOf(1)], [imsiOf(2)]]);
      for (const what of ["one", "two"]) await store.journal.add({ who: "me" }, what);
      assert.deepEqual(
        (await store.journal.entries(9)).map(({ what }) => what),
        ["two", "one"],
      );
    });

    test("keeps only the longest cover of each slot, however many grants are made", 3, async (store) => {
      const { gid, revision } = await store.createGroup("g", POLICY, only(0, 1, 2));
      const to = { host: "edge", realm: "test", via: "edge", plmn: "00101" };
      const grant = { at: 1, gid, originHost: "edge", peer: "edge", plmn: to.plmn, protocol: "p", exchange: "e" };
      const start = Date.now() + 60_000;
      for (let n = 0; n < 9; n++) {
        await store.logGrant(grant, { gid, revision, to }, { slots: [{ first: n % 2, count: 2 }], until: start + n });
      }
      assert.deepEqual(
        (await store.covers(gid, to)).map(({ slots, until }) => [slots, until - start]),
        [
          [[{ first: 2, count: 1 }], 7],
          [[{ first: 0, count: 2 }], 8],
        ],
      );
    });

    test("an update keeps the group, the status and the higher SQN", 2, async (store) => {
      const { gid } = await store.createGroup("g", POLICY, only(0));
      await store.putSubscribers([subscriber(0, { sqn: 2 ** 48 - 1 })]);
      await store.setEnabled(imsiOf(0), false);
      const next = subscriber(0, { key: subscriber(9).key, amf: 0x9001, sqn: 5 });
      assert.deepEqual(await store.putSubscribers([next, subscriber(2)]), { added: 1, updated: 1 });
      const kept = { sqn: 2 ** 48 - 1, enabled: false, group: { gid, slot: 0 } };
      assert.deepEqual(await store.subscriber(imsiOf(0)), { ...next, ...kept });
    });

    test("stores nothing from a list with a bad subscriber", 0, async (store) => {
      const short = { ...subscriber(0).key, k: Buffer.alloc(15) };
      for (const bad of [{ imsi: "12ab" }, { amf: 65536 }, { sqn: 2 ** 48 }, { sqn: 0.5 }, { key: short }]) {
        await assert.rejects(store.putSubscribers([...fleet(300), subscriber(300, bad)]), { code: "invalid-input" });
      }
      assert.deepEqual(await collect(store.subscribers()), []);
    });

    test("spends SEQ values above the stored SQN and the floor", 2, async (store) => {
      await store.putSubscribers([subscriber(0, { sqn: sqnOf(10, 3) })]);
      await store.setEnabled(imsiOf(1), false);
      const ranges = await Promise.all([
        spend(store, imsiOf(0), 5),
        spend(store, imsiOf(0), 1, 3),
        spend(store, imsiOf(0), 1, 100),
        spend(store, imsiOf(1), 1),
        spend(store, imsiOf(2), 1),
      ]);
      assert.deepEqual(
        ranges.map((range) => range?.seq),
        [11, 16, 101, undefined, undefined],
      );
      assert.deepEqual(ranges[0].key, subscriber(0).key);
      assert.equal(seqOf((await store.subscriber(imsiOf(0))).sqn), 101);
      assert.equal((await store.subscriber(imsiOf(1))).sqn, 0);
      await assert.rejects(spend(store, imsiOf(0), 0), { code: "invalid-argument" });
    });

    test("running out of SEQ values fails that call alone", 2, async (store) => {
      const [last, over, other] = await Promise.allSettled([
        spend(store, imsiOf(0), 1, 2 ** 43 - 2),
        spend(store, imsiOf(0), 1),
        spend(store, imsiOf(1), 1),
      ]);
      assert.deepEqual([last.value.seq, over.reason.code, other.value.seq], [2 ** 43 - 1, "limit-exceeded", 1]);
    });

    test("removing and importing again never lowers the SQN", 1, async (store) => {
      for (const seq of [1, 8, 15]) {
        assert.equal((await spend(store, imsiOf(0), 7)).seq, seq);
        await store.removeSubscriber(imsiOf(0));
        assert.equal(await store.subscriber(imsiOf(0)), undefined);
        assert.deepEqual(await store.putSubscribers(fleet(1)), { added: 1, updated: 0 });
      }
    });

    test("gives serving nodes an IND each, in turn", 0, async (store) => {
      for (let n = 0; n < 34; n++) assert.equal(await store.indOf(`mme${n}.example`), n % 32);
      assert.equal(await store.indOf("MME7.example"), 7);
    });

    test("a refused change to a group leaves nothing behind", 4, async (store) => {
      const group = await store.createGroup("a", POLICY, only(2));
      await assert.rejects(store.createGroup("a", POLICY), { code: "conflict" });
      await assert.rejects(store.createGroup("b", POLICY, { imsiPrefix: "00101" }), /already in group "a"/);
      await assert.rejects(store.createGroup("b\n", POLICY), { code: "invalid-argument" });
      await assert.rejects(store.addMembers(group.gid, only(0, 9)), { code: "unknown-subscriber" });
      await assert.rejects(store.rekeyGroup(group.gid + 1), { code: "unknown-group" });
      assert.deepEqual(await store.groups(), [group]);
      assert.equal((await store.subscriber(imsiOf(0))).group, undefined);
    });

    test("a change to many members is one step of history", 700, async (store) => {
      const { gid, version, size } = await store.createGroup("g", POLICY, { imsiPrefix: "00101" });
      assert.deepEqual([version, size], [1, 700]);
      assert.equal(await store.removeMembers(gid, { imsiPrefix: imsiOf(100).slice(0, -2) }), 100);
      await store.rekeyGroup(gid);
      const steps = (await store.history(gid, 1)).map((step) => [step.version, step.kind, step.seats.length]);
      assert.deepEqual(steps, [
        [2, "leave", 100],
        [3, "rekey", 0],
      ]);
      const members = [99, 200].map((n) => ({ slot: n, imsi: imsiOf(n), sqn: 0, key: subscriber(n).key }));
      assert.deepEqual(await store.members(gid, 99, 201), members);
    });

    test("history replays to the members, and a slot keeps its IMSI", 0, async (store) => {
      const step = fc.tuple(fc.constantFrom("add", "add", "remove", "disable", "enable", "reimport"), fc.nat(3));
      const property = fc.asyncProperty(fc.array(step, { maxLength: 20, size: "max" }), async (steps) => {
        await store.putSubscribers(fleet(4));
        const { gid } = await store.createGroup("g", POLICY, only(3, 1));
        for (const [action, n] of steps) {
          if (action === "add") await store.addMembers(gid, only(n));
          else if (action === "remove") await store.removeMembers(gid, only(n));
          else if (action !== "reimport") await store.setEnabled(imsiOf(n), action === "enable");
          else await store.removeSubscriber(imsiOf(n)).then(() => store.putSubscribers([subscriber(n)]));
        }
        const history = await store.history(gid);
        const [present, owners] = [new Map(), new Map()];
        for (const { kind, seats } of history) {
          for (const { slot, imsi } of seats) {
            assert.equal(owners.get(slot) ?? imsi, imsi);
            assert.equal(present.has(slot), kind === "leave");
            owners.set(slot, imsi);
            if (kind === "join") present.set(slot, imsi);
            else present.delete(slot);
          }
        }
        const { size, slots, version } = await store.group(gid);
        assert.deepEqual(new Map((await store.members(gid, 0, slots)).map(({ slot, imsi }) => [slot, imsi])), present);
        assert.deepEqual([size, version, slots <= 4], [present.size, history.length, true]);
        await store.deleteGroup(gid);
      });
      await fc.assert(property, { seed: 1, numRuns: 25 });
    });

    let draws = 0;
    const repeating = (length: number) => Buffer.alloc(length, length === 4 ? 0xff - 2 * (draws++ >> 1) : 7);
    test(
      "draws gids and secrets from the Env, and never reuses a gid",
      1,
      async (store) => {
        const first = await store.createGroup("g", POLICY, only(0));
        assert.deepEqual([first.gid, first.secret], [2 ** 31 - 1, Buffer.alloc(32, 7)]);
        await store.deleteGroup(first.gid);
        assert.equal(await store.group("g"), undefined);
        assert.notEqual((await store.createGroup("g", POLICY, only(0))).gid, first.gid);
      },
      { ...systemEnv, random: repeating },
    );

    test("keeps a protocol's records", 0, async (store) => {
      const { gid } = await store.createGroup("g", POLICY);
      const value = { key: Buffer.of(1, 2), list: [1, "a"] };
      assert.deepEqual(await store.updateRecord(gid, "r", () => value), value);
      await assert.rejects(
        store.updateRecord(gid, "r", () => assert.fail("refused")),
        /refused/,
      );
      assert.deepEqual(await store.record(gid, "r"), value);
      await store.updateRecord(gid, "r", () => undefined);
      assert.equal(await store.record(gid, "r"), undefined);
    });

    test("a replaced key counts as unused until its first vector", 1, async (store) => {
      const unused = () => store.changeLocation(imsiOf(0), (found) => ({ result: found.keyUnused }));
      assert.equal(await unused(), false);
      await spend(store, imsiOf(0), 1);
      await store.putSubscribers([subscriber(0, { key: subscriber(9).key })]);
      assert.equal(await unused(), true);
      await spend(store, imsiOf(0), 1);
      assert.equal(await unused(), false);
    });

    test("an acknowledgement counts even if the delivery has been taken again since", 1, async (store) => {
      const to = { host: "mme.test", realm: "test", via: "mme.test", plmn: "00101" };
      const take = () => store.deliveries.claim({ to, limit: 10, forMs: 0, onlyFresh: false });
      await store.changeLocation(imsiOf(0), () => ({ result: 0, location: { ...to, at: 1 } }));
      await store.setEnabled(imsiOf(0), false);
      const [delivery] = await take();
      assert.equal((await take()).length, 1);
      await store.deliveries.settle([{ delivery }], []);
      assert.deepEqual(await store.deliveries.backlog(), []);
    });

    test(
      "a change leaves a delivery for each node, which only its own acknowledgement strikes off",
      2,
      async (store) => {
        const { deliveries } = store;
        const { gid, revision } = await store.createGroup("g", POLICY, only(0));
        const to = { host: "MME.test", realm: "test", via: "relay.test", plmn: "00101" };
        const take = () => deliveries.claim({ to, limit: 10, forMs: 5000, onlyFresh: false });
        const kinds = (claim) => claim.map(({ kind, subject }) => `${kind} ${subject}`).sort();
        const acknowledge = (claim) =>
          deliveries.settle(
            claim.map((delivery) => ({ delivery })),
            [],
          );
        await store.addHolder({ gid, to, revision });
        for (const n of [0, 1])
          await store.changeLocation(imsiOf(n), () => ({ result: 0, location: { ...to, at: 1 } }));
        await store.putSubscribers(fleet(2));
        assert.deepEqual(await deliveries.due(), []);

        await store.setPolicy(gid, { ...POLICY, grantSeconds: 5, profile: { ambr: { uplink: 1000, downlink: 1000 } } });
        await store.removeSubscriber(imsiOf(1));
        assert.deepEqual(await deliveries.due(), [{ to, fresh: true }]);
        const first = await take();
        assert.deepEqual(kinds(first), [`cancel ${imsiOf(1)}`, `profile ${imsiOf(0)}`, `roster group ${gid} 00101`]);
        assert.deepEqual(kinds(await take()), []);
        await store.putSubscribers([subscriber(0, { key: subscriber(9).key })]);
        await acknowledge(first);
        const second = await take();
        assert.deepEqual(kinds(second), [`cancel ${imsiOf(0)}`, `roster group ${gid} 00101`]);
        const steps = await store.steps(gid, revision, (await store.group(gid)).revision);
        assert.deepEqual(
          steps.map(({ protocols, voided }) => [protocols?.includes("eps-aka"), voided]),
          [
            [true, undefined],
            [undefined, [{ first: 0, count: 1 }]],
          ],
        );
        await deliveries.settle(
          second.map((delivery) => ({ delivery, failure: { trouble: "a\0b", waitMs: 9000 } })),
          [],
        );
        assert.deepEqual(await deliveries.due(), []);
        await store.noteSeats({ from: to, restarted: true, seats: [{ gid, first: 0, bits: Buffer.of(1) }] });
        assert.deepEqual(
          [await store.nodesServing(gid, 0), await store.nodesServing(gid, 1)],
          [[{ host: "mme.test", plmn: "00101" }], []],
        );
        await deliveries.resetOnce([to, to]);
        await store.deleteGroup(gid);
        assert.deepEqual(
          (await deliveries.backlog()).map(({ kind, count, trouble }) => [kind, count, trouble]),
          [
            ["cancel", 1, "a b"],
            ["reset", 1, undefined],
            ["roster", 1, "a b"],
          ],
        );
        assert.equal(await deliveries.forget("mme.test"), 3);
        assert.deepEqual(await deliveries.backlog(), []);
      },
    );

    test("finishes what was asked before closing, and refuses the rest", 1, async (store) => {
      const [range] = await Promise.all([spend(store, imsiOf(0), 1), store.close()]);
      assert.equal(range.seq, 1);
      await assert.rejects(spend(store, imsiOf(0), 1), { code: "closed" });
      await assert.rejects(store.groups(), { code: "closed" });
    });

    if (!shared) return;

    test("never repeats a SEQ across two handles and a reopening", 1, async (store, open) => {
      const handles = [store, await open()];
      const seen: number[] = [];
      const spender = async (handle: Store) => {
        for (let n = 0; n < 10; n++) seen.push((await spend(handle, imsiOf(0), 1)).seq);
      };
      await Promise.all(Array.from({ length: 20 }, (_, n) => spender(handles[n % 2])));
      for (const handle of handles) await handle.close();
      await spender(await open());
      assert.deepEqual(
        seen.sort((a, b) => a - b),
        Array.from({ length: 210 }, (_, n) => n + 1),
      );
    });

    test("two handles agree on roots and home's key, and a shorter policy ends a root", 2, async (store, open) => {
      const other = await open();
      const { gid } = await store.createGroup("g", POLICY, only(0, 1));
      const [root, now] = [Buffer.alloc(32, 1), Date.now()];
      const take = (n: number, until: number) =>
        store.takeRoot({ ...subscriber(n), gid, root, challengedAt: now, until });
      assert.deepEqual(await Promise.all([take(0, now + 1e9), take(1, now - 1)]), [true, true]);
      const roots = (await other.members(gid, 0, 2)).map(({ key }) => key.root);
      assert.deepEqual(roots, [root, undefined]);
      assert.deepEqual([await other.expireRoots(), await store.expireRoots()], [true, false]);
      await other.setPolicy(gid, { ...POLICY, rootSeconds: 0 });
      assert.equal((await store.standing(imsiOf(0))).member.key.root, undefined);
      assert.deepEqual(...((await Promise.all([store.homeKeys(), other.homeKeys()])) as [unknown, unknown]));
    });

    test("two handles add home keys at once, and a retired id is not given out again", 0, async (store, open) => {
      const other = await open();
      const key = (fill) => ({ profile: "A", secret: Buffer.alloc(32, fill) });
      await assert.rejects(store.retireHomeKey(255), /last of profile A/);
      assert.deepEqual((await Promise.all([store.addHomeKey(key(1)), other.addHomeKey(key(2))])).sort(), [1, 2]);
      await assert.rejects(store.addHomeKey({ ...key(3), id: 1 }), /another key with id 1/);
      for (const id of [1, 255]) await other.retireHomeKey(id);
      assert.equal(await store.addHomeKey(key(3)), 3);
      for (const _ of [1, 2]) await store.addHomeKey({ ...key(4), id: 1 });
      assert.deepEqual(
        (await other.homeKeys()).map(({ id }) => id),
        [2, 3, 1],
      );
    });

    test("two handles agree on records and INDs", 0, async (store, open) => {
      const other = await open();
      const { gid } = await store.createGroup("g", POLICY);
      const bump = (handle: Store) => handle.updateRecord<number>(gid, "n", (old = 0) => old + 1);
      await Promise.all(Array.from({ length: 20 }, (_, n) => bump(n % 2 ? store : other)));
      assert.equal(await other.record(gid, "n"), 20);
      assert.deepEqual([await store.indOf("a"), await other.indOf("b"), await other.indOf("a")], [0, 1, 0]);
    });
  });
}
