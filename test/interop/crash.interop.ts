import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { test } from "node:test";
import Database from "libsql";
import { parseAddress } from "../../src/core/address.ts";
import { imsiOf } from "../store/suite.ts";
import { tempFolder } from "../support/cli.ts";
import { fill, killRepeatedly, Ledger, startHome } from "../support/crashes.ts";
import { startPostgres } from "../support/postgres.ts";
import { connectMme, eventually, result } from "../support/s6a.ts";

test("killed 50 times under 4G and 5G load on SQLite, home issues no SQN twice", async (t) => {
  const db = join(tempFolder(), "home.db");
  await fill(db);
  await killRepeatedly(t, db, 50);
});

test("killed in storms, while it issues SQNs ahead of the disk, home issues none twice", async (t) => {
  const db = join(tempFolder(), "home.db");
  await fill(db);
  await killRepeatedly(t, db, 5, new Ledger(), 12_000);
  const connection = new Database(db);
  assert.ok(connection.prepare("SELECT shift FROM sqn_reserve").get().shift > 0, "no kill fell in a reservation");
  connection.close();
});

test("killed 50 times on PostgreSQL, two at a time, homes issue no SQN twice", async (t) => {
  const server = await startPostgres();
  t.after(() => server.stop());
  const db = await server.newDatabase();
  await fill(db);
  const ledger = new Ledger();
  await Promise.all([killRepeatedly(t, db, 25, ledger), killRepeatedly(t, db, 25, ledger)]);
});

test("while no file can grow, home answers with an error; then it recovers by itself", async (t) => {
  const db = join(tempFolder(), "home.db");
  await fill(db);
  const home = await startHome(db);
  const limit = (bytes) => execFileSync("prlimit", [`--pid=${home.pid}`, `--fsize=${bytes}:`]);
  const mme = await connectMme(t, parseAddress(home.address));
  const ledger = new Ledger();
  const load = ledger.load(mme);
  await eventually(() => ledger.seen.size > 500);
  limit(1);
  await eventually(async () => result(await mme.air(imsiOf(1))) === "3gpp-4181");
  limit("unlimited");
  const before = ledger.seen.size;
  await eventually(() => ledger.seen.size > before + 500);
  await home.stop("SIGKILL");
  await load;
  await killRepeatedly(t, db, 1, ledger);
  assert.match(home.output.stderr, /disk/);
});
