import { muster, type Subject, scratch } from "./processes.ts";

/** A home and a serving node, as two processes. */
export interface Network {
  home: Subject;
  serving: Subject;
  address: string;
  stop(): Promise<void>;
}

/** Makes one group of that many devices, and resolves to its database and its credentials' file. */
export async function provision(
  name: string,
  devices: number,
  protocols: string[],
): Promise<{ db: string; credentials: string }> {
  const [db, credentials] = [scratch(`${name}.db`), scratch(`${name}.jsonl`)];
  await muster("subscribers", "generate", "--db", db, "--count", devices).finish();
  await muster(
    "groups",
    "create",
    "fleet",
    "--db",
    db,
    "--imsi-prefix",
    "00101",
    "--protocol",
    `${protocols}`,
  ).finish();
  await muster("groups", "credentials", "fleet", "--db", db, "--out", credentials).finish();
  return { db, credentials };
}

export async function startNetwork(db: string, ...servingFlags: string[]): Promise<Network> {
  const home = muster("home", "--db", db, "--listen", "127.0.0.1:0");
  const serving = muster("serving", "--home", await home.listening(), "--listen", "127.0.0.1:0", ...servingFlags);
  return {
    home,
    serving,
    address: await serving.listening(),
    async stop(): Promise<void> {
      await serving.stop();
      await home.stop();
    },
  };
}
