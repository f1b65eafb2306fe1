import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { parseAddress } from "../../src/core/address.ts";
import { seqOf } from "../../src/crypto/vector.ts";
import { openStore } from "../../src/store/open.ts";
import { fleet } from "../store/suite.ts";
import { startMuster } from "./cli.ts";
import { sqnIn } from "./home.ts";
import { connectMme, eventually } from "./s6a.ts";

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

  /** Keeps 32 AIRs in flight until the connection is lost. */
  async load(mme) {
    const lanes = Array.from({ length: 32 }, async (_, lane) => {
      for (let turn = lane; ; turn += 7) {
        const { imsi, key } = subscribers[turn % subscribers.length];
        const answer = await mme.air(imsi, { numberOfRequestedVectors: 1 + (turn % 3) }).catch(() => undefined);
        if (!answer) return;
        for (const vector of answer.authenticationInfo?.eutranVector ?? []) {
          const id = `${imsi}/${seqOf(sqnIn(key, vector))}`;
          if (this.seen.has(id)) this.twice.push(id);
          this.seen.add(id);
        }
      }
    });
    await Promise.all(lanes);
  }
}

/** Starts home, loads it and kills it, again and again. */
export async function killRepeatedly(t, db, kills, ledger = new Ledger(), vectorsEach = 100) {
  for (let kill = 0; kill < kills; kill++) {
    const home = await startHome(db);
    const mme = await connectMme(t, parseAddress(home.address));
    const before = ledger.seen.size;
    const load = ledger.load(mme);
    await eventually(() => ledger.seen.size > before + vectorsEach);
    await sleep((kill * 13) % 50);
    await home.stop("SIGKILL");
    await Promise.all([load, mme.client.close()]);
  }
  assert.deepEqual(ledger.twice, []);
  t.diagnostic(`${ledger.seen.size} vectors`);
}
