import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { appendFileSync, chmodSync, chownSync, copyFileSync, readdirSync, statSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { after, before, test } from "node:test";
import pg from "pg";
import { parseAddress } from "../../src/core/address.ts";
import { backUp, transfer } from "../../src/store/maintenance.ts";
import { openStore, withStore } from "../../src/store/open.ts";
import { NO_GROUP } from "../../src/store/store.ts";
import { fleet, imsiOf, spend, subscriber } from "../store/suite.ts";
import { authority } from "../support/certificates.ts";
import { startMuster, tempFolder } from "../support/cli.ts";
import { fill, MASTER_KEY } from "../support/crashes.ts";
import { homeOn } from "../support/home-on.ts";
import { freePort, NOT_ROOT, startPostgres } from "../support/postgres.ts";
import { connectMme, eventually, result } from "../support/s6a.ts";

/** The limit is 5 s. This leaves room for a busy machine, and none for a second wait. */
const SOON_MS = 9000;

let server;
before(async () => {
  server = await startPostgres();
});
after(() => server.stop());

const nameOf = (db) => new URL(db).pathname.slice(1);
const withStoreOn = (db, work) => withStore({ db, masterKey: MASTER_KEY }, work);

async function filled(on = server) {
  const db = await on.newDatabase();
  await fill(db);
  return db;
}

async function soon(t, what, work) {
  const start = performance.now();
  const outcome = await work;
  const took = Math.round(performance.now() - start);
  t.diagnostic(`${what}: ${took} ms`);
  assert.ok(took < SOON_MS, `${what} took ${took} ms`);
  return outcome;
}

test("a frozen server gives an error for AIRs, ULRs and the API, and does not hold up SIGTERM", async (t) => {
  const token = "a-token-of-some-length";
  const env = { MUSTER_MASTER_KEY: MASTER_KEY.toString("hex"), MUSTER_API_TOKEN: token };
  const listen = ["--listen", "127.0.0.1:0", "--http", "127.0.0.1:0"];
  const home = await startMuster(["home", "--db", await filled(), ...listen], { env });
  const http = async (method, path) => {
    const url = `http://${/"http":"(.*?)"/.exec(home.output.stderr)[1]}${path}`;
    return (await fetch(url, { method, headers: { authorization: `Bearer ${token}` } })).status;
  };
  const connect = (name) => connectMme(t, parseAddress(home.address), name);
  const old = await connect("old.test");
  assert.equal(result(await old.air(imsiOf(0))), 2001);

  let thaw = server.freeze(t);
  const fresh = await Promise.all(["a", "b", "c"].map((name) => connect(`${name}.test`)));
  const reads = ["subscribers", `subscribers/${imsiOf(1)}`, "groups", "groups/g", "grants", "deliveries"];
  const [airs, ulr, rest, metrics] = await Promise.all([
    soon(t, "AIRs", Promise.all([old, ...fresh].map(async (mme) => result(await mme.air(imsiOf(0)))))),
    soon(t, "ULR", old.ulr(imsiOf(0))),
    soon(
      t,
      "REST",
      Promise.all([...reads.map((path) => http("GET", `/v1/${path}`)), http("DELETE", `/v1/subscribers/${imsiOf(2)}`)]),
    ),
    soon(t, "metrics", http("GET", "/metrics")),
  ]);
  assert.deepEqual([new Set(airs), new Set(rest), metrics], [new Set(["3gpp-4181"]), new Set([503]), 200]);
  assert.notEqual(result(ulr), 2001);
  thaw();
  await eventually(async () => result(await fresh[0].air(imsiOf(2))) === 2001);

  thaw = server.freeze(t);
  const last = old.air(imsiOf(0)).catch(() => {});
  assert.equal((await soon(t, "SIGTERM", home.stop())).status, 0);
  await last;
});

test("a change fails as soon when the server freezes in the middle of it, and is not made", async (t) => {
  const store = await openStore({ db: await filled(), masterKey: MASTER_KEY });
  t.after(() => store.close());
  let thaw;
  const changing = store.updateRecord(NO_GROUP, "r", () => {
    thaw = server.freeze(t);
    return { made: true };
  });
  await soon(t, "the change", assert.rejects(changing, { code: "store-unavailable" }));
  thaw();
  assert.equal(await store.record(NO_GROUP, "r"), undefined);
});

test("a row that stays locked fails its requests, and leaves no backend waiting", async (t) => {
  const db = await filled();
  const mme = await connectMme(t, (await homeOn(t, db)).address);
  assert.equal(result(await mme.air(imsiOf(0))), 2001);
  const other = new pg.Client(db);
  await other.connect();
  t.after(() => other.end());
  await other.query(`BEGIN; SELECT 1 FROM subscribers WHERE imsi = '${imsiOf(0)}' FOR UPDATE`);
  assert.equal(result(await soon(t, "AIR", mme.air(imsiOf(0)))), "3gpp-4181");
  await eventually(async () => {
    const { rowCount } = await server.admin("SELECT 1 FROM pg_stat_activity WHERE wait_event_type = 'Lock'");
    return rowCount === 0;
  });
  assert.equal(result(await mme.air(imsiOf(1))), 2001);
  await other.query("COMMIT");
  assert.equal(result(await mme.air(imsiOf(0))), 2001);
});

/** Two homes, whose MMEs ask about the same subscribers at once. */
async function assertServesTwoHomes(t, db) {
  const homes = [await homeOn(t, db), await homeOn(t, db)];
  const mmes = await Promise.all(homes.map((home, n) => connectMme(t, home.address, `mme${n}.test`)));
  const lanes = fleet(10).flatMap(({ imsi }) =>
    mmes.map(async (mme) => {
      const results = [];
      for (let n = 0; n < 6; n++) results.push(result(await mme.air(imsi)), result(await mme.ulr(imsi)));
      return results;
    }),
  );
  assert.deepEqual(new Set((await Promise.all(lanes)).flat()), new Set([2001]));
  assert.equal((await spend(homes[0].store, imsiOf(0), 1)).seq, 13);
  await Promise.all(homes.map((home) => home.stop()));
}

for (const isolation of ["repeatable read", "serializable"]) {
  test(`no request fails where the default isolation is ${isolation}`, async (t) => {
    const db = await server.newDatabase();
    await server.admin(`ALTER DATABASE ${nameOf(db)} SET default_transaction_isolation = '${isolation}'`);
    await fill(db);
    await assertServesTwoHomes(t, db);
  });
}

for (const mode of ["session", "transaction"]) {
  test(`PgBouncer works with pool_mode = ${mode}`, async (t) => {
    const [url, folder, port] = [new URL(await server.newDatabase()), tempFolder(), await freePort()];
    chmodSync(folder, 0o755);
    writeFileSync(join(folder, "users"), '"muster" "hunter2"\n');
    const settings = ["[databases]", `* = host=127.0.0.1 port=${url.port}`, "[pgbouncer]", "listen_addr = 127.0.0.1"];
    settings.push(`listen_port = ${port}`, "unix_socket_dir =", "auth_file = users", `pool_mode = ${mode}`);
    writeFileSync(join(folder, "ini"), `${settings.join("\n")}\n`);
    const env = { PATH: `${process.env.PATH}${delimiter}/usr/sbin` };
    const bouncer = spawn("pgbouncer", ["ini"], { cwd: folder, stdio: "ignore", env, ...NOT_ROOT });
    await once(bouncer, "spawn");
    t.after(() => bouncer.kill("SIGKILL"));
    url.port = String(port);
    await eventually(
      () =>
        fill(url.href).then(
          () => true,
          () => false,
        ),
      "PgBouncer's start",
    );
    await assertServesTwoHomes(t, url.href);
    assert.equal(await backUp({ from: url.href, to: join(folder, "backup.db") }), 40);
  });
}

test("sslmode=prefer uses TLS where the server has it, and works where it has none", async (t) => {
  const own = await startPostgres();
  t.after(() => own.stop());
  const db = await filled(own);
  const usesTls = (parameters) =>
    withStoreOn(`${db}?${parameters}`, async () => {
      const sql =
        "SELECT ssl FROM pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE application_name = 'muster' ORDER BY backend_start";
      return (await own.admin(sql)).rows.at(-1).ssl;
    });
  assert.equal(await usesTls("sslmode=prefer"), false);
  await assert.rejects(usesTls("sslmode=verify-full"), /does not support SSL/);

  const { cert, key } = authority().issue("db.test");
  const { uid, gid } = statSync(own.data);
  for (const [from, name] of [
    [cert, "server.crt"],
    [key, "server.key"],
  ]) {
    copyFileSync(from, join(own.data, name));
    chownSync(join(own.data, name), uid, gid);
    chmodSync(join(own.data, name), 0o600);
  }
  appendFileSync(join(own.data, "postgresql.conf"), "ssl = on\n");
  await own.stop();
  await own.start();
  assert.equal(await usesTls("sslmode=prefer"), true);
  await assert.rejects(usesTls("sslmode=verify-full"), /certificate/);
});

test("of several hosts in a URL, the one that takes writes is used, also after a failover", async (t) => {
  const second = await startPostgres();
  t.after(() => second.stop());
  const db = await filled();
  const name = nameOf(db);
  const copy = new URL(await second.newDatabase());
  await second.admin(`ALTER DATABASE ${nameOf(copy)} RENAME TO ${name}`);
  copy.pathname = name;
  await transfer({ from: db, to: copy.href, masterKey: MASTER_KEY }, "move");
  const readOnly = (on, value) => on.admin(`ALTER DATABASE ${name} SET default_transaction_read_only = ${value}`);
  await readOnly(server, true);

  const hosts = [`127.0.0.1:${await freePort()}`, new URL(db).host, copy.host].join();
  const url = `postgres://muster:hunter2@${hosts}/${name}?target_session_attrs=read-write`;
  const store = await openStore({ db: url, masterKey: MASTER_KEY });
  t.after(() => store.close());
  await store.putSubscribers([subscriber(77)]);
  assert.ok(await withStoreOn(copy.href, (direct) => direct.subscriber(imsiOf(77))));

  await second.stop();
  await assert.rejects(
    withStoreOn(url, () => {}),
    ({ message }) => message.includes(hosts) && !message.includes("hunter2"),
  );
  await readOnly(server, false);
  await eventually(() => spend(store, imsiOf(0), 1).catch(() => false));
});

test("a failed restore or first import leaves no table or key file", async () => {
  const [folder, db] = [tempFolder(), await server.newDatabase()];
  const from = join(tempFolder(), "backup.db");
  await backUp({ from: await filled(), to: from });
  const onCopied = () => assert.fail("the disk is full");
  const badImport = (store) => store.putSubscribers([subscriber(1, { amf: -1 })]);
  for (const [fail, cause] of [
    [() => transfer({ from, to: db, masterKey: Buffer.alloc(32) }, "restore"), /wrong master key/],
    [() => transfer({ from, to: db, masterKey: MASTER_KEY, onCopied }, "restore"), /disk is full/],
    [() => withStore({ db, create: true, keyFile: join(folder, "key") }, badImport), /AMF/],
  ]) {
    await assert.rejects(fail, cause);
    const { rows } = await server.admin("SELECT tablename FROM pg_tables WHERE schemaname = 'public'", nameOf(db));
    assert.deepEqual([rows, readdirSync(folder)], [[], []]);
  }
  assert.equal((await transfer({ from, to: db, masterKey: MASTER_KEY }, "restore")).count, 40);
});
