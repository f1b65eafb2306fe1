import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, existsSync, readdirSync, readFileSync } from "node:fs";
import { createServer } from "node:net";
import { delimiter, join } from "node:path";
import pg from "pg";
import { tempFolder } from "./cli.ts";
import { eventually } from "./s6a.ts";

/** Neither PostgreSQL nor PgBouncer will run as root. */
export const NOT_ROOT = process.getuid?.() === 0 ? { uid: 65534, gid: 65534 } : {};

export async function freePort() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return port;
}

/** Debian keeps the server's programs off the PATH, in a folder for each version. */
function programs() {
  const debian = "/usr/lib/postgresql";
  const versions = existsSync(debian) ? readdirSync(debian).sort((a, b) => b - a) : [];
  const folder = [...process.env.PATH.split(delimiter), ...versions.map((each) => join(debian, each, "bin"))].find(
    (each) => existsSync(join(each, "initdb")),
  );
  if (!folder) throw new Error("PostgreSQL's initdb is missing: install Debian's postgresql, or put it on the PATH");
  return [join(folder, "initdb"), join(folder, "postgres")];
}

/** A server of its own, from the installed PostgreSQL, so only for test/interop and bench. The caller stops it. */
export async function startPostgres(settings = []) {
  const [initdb, postgres] = programs();
  const folder = tempFolder();
  chmodSync(folder, 0o777);
  const options = { cwd: folder, stdio: "ignore", ...NOT_ROOT };
  const data = join(folder, "data");
  execFileSync(initdb, ["-D", data, "-U", "muster", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync"], {
    ...options,
    stdio: "pipe",
  });

  const port = await freePort();
  const url = (name) => `postgres://muster:hunter2@127.0.0.1:${port}/${name}`;
  async function admin(sql, name = "postgres") {
    const client = new pg.Client(url(name)).on("error", () => {});
    await client.connect();
    return client.query(sql).finally(() => client.end());
  }
  let child;
  let made = 0;
  const server = {
    data,
    admin,
    async start() {
      const all = ["listen_addresses=127.0.0.1", "unix_socket_directories=", `port=${port}`, ...settings];
      child = spawn(postgres, ["-D", data, ...all.flatMap((setting) => ["-c", setting])], options);
      await eventually(() => admin("SELECT 1").catch(() => false), "PostgreSQL's start");
    },
    /** As after a crash: no checkpoint. */
    async stop() {
      if (child.kill("SIGQUIT")) await once(child, "exit");
    },
    /** Stops its processes where they are, with their sockets open, until the result is called or the test ends. */
    freeze(t) {
      child.kill("SIGSTOP");
      const backends = readFileSync(`/proc/${child.pid}/task/${child.pid}/children`, "utf8").match(/\d+/g);
      // A backend that has just ended stays a zombie while its parent is stopped, so each id is still ours.
      let frozen = [...backends.map(Number), child.pid];
      for (const pid of frozen) process.kill(pid, "SIGSTOP");
      const thaw = () => {
        for (const pid of frozen) process.kill(pid, "SIGCONT");
        frozen = [];
      };
      t.after(thaw);
      return thaw;
    },
    async newDatabase() {
      const name = `test${++made}`;
      await admin(`CREATE DATABASE ${name}`);
      return url(name);
    },
  };
  process.on("exit", () => child?.kill("SIGQUIT"));
  await server.start();
  return server;
}
