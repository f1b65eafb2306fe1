import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { parseAddress } from "../../src/core/address.ts";
import { seqOf } from "../../src/crypto/vector.ts";
import { openStore } from "../../src/store/open.ts";
import { fleet } from "../store/suite.ts";
import { startMuster } from "./cli.ts";
import { sqnIn } from "./home.ts";
import { connectMme, eventually } from "./s6a.ts";
import { challenge, sbiAddressOf, sbiClient } from "./sbi.ts";

export const MASTER_KEY = Buffer.alloc(32, 7);
const subscribers = fleet(40);

export async function fill(db) {
  const store = await openStore({ db, create: true, masterKey: MASTER_KEY });
  await store.putSubscribers(subscribers);
  await store.close();
}

export function startHome(db, ...more) {
  const env = { MUSTER_MASTER_KEY: MASTER_KEY.toString("hex") };
  return startMuster(["home", "--db", db, "--listen", "127.0.0.1:0", ...more], { env });
}

/** Every SEQ that was issued, and those that were issued twice. */
export class Ledger {
  seen = new Set();
  twice = [];
  over5g = 0;

  #note(imsi, key, vector) {
    const id = `${imsi}/${seqOf(sqnIn(key, vector))}`;
    if (this.seen.has(id)) this.twice.push(id);
    this.seen.add(id);
  }

  /** Keeps 16 authentications of the same subscribers going until the connection is lost. */
  async load5g(call) {
    const lanes = Array.from({ length: 16 }, async (_, lane) => {
      for (let turn = lane; ; turn += 3) {
        const { imsi, key } = subscribers[turn % subscribers.length];
        const run = await challenge(call, `imsi-${imsi}`, key).catch(() => undefined);
        if (!run?.status) return;
        if (!run.rand) continue;
        this.#note(imsi, key, run);
        this.over5g++;
        await run.confirm().catch(() => {});
      }
    });
    await Promise.all(lanes);
  }

  /** Keeps 32 AIRs in flight until the connection is lost. */
  async load(mme) {
    const lanes = Array.from({ length: 32 }, async (_, lane) => {
      for (let turn = lane; ; turn += 7) {
        const { imsi, key } = subscribers[turn % subscribers.length];
        const answer = await mme.air(imsi, { numberOfRequestedVectors: 1 + (turn % 3) }).catch(() => undefined);
        if (!answer) return;
        for (const vector of answer.authenticationInfo?.eutranVector ?? []) this.#note(imsi, key, vector);
      }
    });
    await Promise.all(lanes);
  }
}

/** Starts home, loads it over 4G and 5G at once, and kills it, again and again. */
export async function killRepeatedly(t, db, kills, ledger = new Ledger(), vectorsEach = 100) {
  for (let kill = 0; kill < kills; kill++) {
    const home = await startHome(db, "--sbi", "127.0.0.1:0");
    const mme = await connectMme(t, parseAddress(home.address));
    const [before, before5g] = [ledger.seen.size, ledger.over5g];
    const load = Promise.all([ledger.load(mme), ledger.load5g(sbiClient(t, sbiAddressOf(home)))]);
    await eventually(() => ledger.seen.size > before + vectorsEach && ledger.over5g > before5g + 20);
    await sleep((kill * 13) % 50);
    await home.stop("SIGKILL");
    await Promise.all([load, mme.client.close()]);
  }
  assert.deepEqual(ledger.twice, []);
  t.diagnostic(`${ledger.seen.size} vectors, ${ledger.over5g} of them for 5G`);
}
