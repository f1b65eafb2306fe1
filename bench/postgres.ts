import { readFileSync } from "node:fs";
import { join } from "node:path";
import { startPostgres } from "../test/support/postgres.ts";
import { figure, heading, whole } from "./figures.ts";
import { drive, IN_FLIGHT } from "./load.ts";
import { cpuSecondsOf, muster } from "./processes.ts";
import { connectS6a, type S6aRequest } from "./s6a-link.ts";

const SUBSCRIBERS = 100_000;
const SECONDS = 10;

const sum = (values: number[]): number => values.reduce((total, value) => total + value, 0);

/** Of the server and of each process that it has, or has had. */
function postgresCpuSeconds(data: string): number {
  const pid = Number.parseInt(readFileSync(join(data, "postmaster.pid"), "utf8"), 10);
  const children = readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8").trim().split(" ");
  return sum([pid, ...children.map(Number)].map(cpuSecondsOf));
}

export async function benchPostgres(): Promise<void> {
  heading(`PostgreSQL: ${whole(SUBSCRIBERS)} subscribers at random, ${IN_FLIGHT} requests in flight for each home`);
  const server = await startPostgres();
  const db = await server.newDatabase();
  const value = async (sql: string): Promise<number> =>
    Number(Object.values((await server.admin(sql, db.split("/").at(-1))).rows[0])[0]);
  const walBytes = (): Promise<number> => value("SELECT pg_current_wal_lsn() - '0/0'");
  await muster("subscribers", "generate", "--db", db, "--count", SUBSCRIBERS).finish();
  const homes = [1, 2].map(() => muster("home", "--db", db, "--listen", "127.0.0.1:0"));
  const addresses = await Promise.all(homes.map((home) => home.listening()));
  const costs = async (): Promise<number[]> => [
    sum(homes.map((home) => home.cpuSeconds())),
    postgresCpuSeconds(server.data),
    await walBytes(),
  ];

  async function measure(request: S6aRequest, count: number): Promise<void> {
    const links = await Promise.all(addresses.slice(0, count).map((address) => connectS6a(address, request)));
    const load = async (seconds: number): Promise<number> =>
      sum(
        (
          await Promise.all(
            links.map((link) => drive(link, { subscribers: SUBSCRIBERS, inFlight: IN_FLIGHT, seconds })),
          )
        ).map(({ answers }) => answers),
      );
    await load(2);
    const before = await costs();
    const answers = await load(SECONDS);
    const [home = 0, postgres = 0, wal = 0] = (await costs()).map((cost, at) => cost - (before[at] as number));
    const perCpu = `per CPU-second ${whole(answers / home)} at home, ${whole(answers / postgres)} in PostgreSQL`;
    figure(
      `${request}, ${count === 1 ? "one home" : "two homes"}`,
      `${whole(answers / SECONDS)}/s; ${perCpu}; ${whole(wal / answers)} B of WAL each`,
    );
    for (const { socket } of links) socket.destroy();
  }

  for (const request of ["AIR", "ULR"] as const) for (const count of [1, 2]) await measure(request, count);
  for (const table of ["subscribers", "locations"]) {
    const bytes = await value(`SELECT pg_total_relation_size('${table}') / count(*) FROM ${table}`);
    figure(`a row of ${table}, after the load`, `${whole(bytes)} B with its indexes`);
  }
  await Promise.all(homes.map((home) => home.stop()));
  await server.stop();
}
