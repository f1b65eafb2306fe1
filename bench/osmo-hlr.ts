import { spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import type { Socket } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { Connection } from "../src/store/sql/sqlite-file.ts";
import { connectQuietly, imsiAt, type Link } from "./load.ts";
import { Subject, scratch } from "./processes.ts";

/** Its ports are fixed, so it gets a loopback address that an installed osmo-hlr does not use. */
const HOST = "127.0.42.22";
const GSUP_PORT = 4222;
const MILENAGE = 5;
const Ipa = { control: 0xfe, osmocom: 0xee, gsup: 0x05, idResponse: 0x05, idAck: 0x06 } as const;
const Gsup = { sendAuthInfo: 0x08, sendAuthInfoResult: 0x0a, imsi: 0x01, authTuple: 0x03, numVectors: 0x52 } as const;

const ipa = (protocol: number, body: number[]): Buffer => Buffer.of(0, body.length, protocol, ...body);
const idTag = (tag: number, text: string): number[] => [0, text.length + 2, tag, ...Buffer.from(text), 0];

function provision(db: string, subscribers: number): void {
  const connection = new Connection(db);
  const key = (): string => randomBytes(16).toString("hex");
  connection.transaction((): void => {
    for (let id = 1; id <= subscribers; id++) {
      connection.run("INSERT INTO subscriber (id, imsi) VALUES (?, ?)", [id, imsiAt(id - 1)]);
      const row = [id, MILENAGE, key(), key()];
      connection.run("INSERT INTO auc_3g (subscriber_id, algo_id_3g, k, opc) VALUES (?, ?, ?, ?)", row);
    }
  });
  connection.close();
}

async function connectGsup(): Promise<Socket> {
  for (let tries = 1; ; tries++) {
    const socket = connectQuietly(HOST, GSUP_PORT);
    try {
      // The server speaks first, asking who this is.
      await once(socket, "bytes");
      socket.write(ipa(Ipa.control, [Ipa.idResponse, ...idTag(8, "0/0/0"), ...idTag(0, "MME"), ...idTag(1, "MME")]));
      socket.write(ipa(Ipa.control, [Ipa.idAck]));
      return socket;
    } catch (error) {
      if (tries === 50) throw error;
      await sleep(100);
    }
  }
}

/** Answers carry no id, but come in order. */
function gsupLink(socket: Socket): Link {
  const imsi = [Gsup.imsi, 8, ...Buffer.alloc(8)];
  const request = ipa(Ipa.osmocom, [Ipa.gsup, Gsup.sendAuthInfo, ...imsi, Gsup.numVectors, 1, 1]);
  const open: number[] = [];
  return {
    socket,
    size: request.length,
    write(out: Buffer, at: number, digits: string, id: number): void {
      out.set(request, at);
      for (let i = 0; i < 8; i++) out[at + 7 + i] = Number(digits[2 * i]) | (Number(digits[2 * i + 1] ?? 15) << 4);
      open.push(id);
    },
    lengthAt: (bytes: Buffer, at: number): number => 3 + bytes.readUInt16BE(at),
    read(bytes: Buffer, at: number, end: number): number | undefined {
      if (bytes[at + 2] === Ipa.control) return undefined;
      let tuples = 0;
      for (let ie = at + 5; ie < end; ie += 2 + bytes.readUInt8(ie + 1)) if (bytes[ie] === Gsup.authTuple) tuples++;
      if (bytes[at + 4] === Gsup.sendAuthInfoResult && tuples === 1) return open.shift();
      throw new Error(`osmo-hlr did not give one vector: ${bytes.toString("hex", at, end)}`);
    },
  };
}

/** The installed osmo-hlr with its own database settings, and only errors logged. */
export async function startOsmoHlr(subscribers: number): Promise<{ version: string; server: Subject; link: Link }> {
  const version = /[\d.]+/.exec(spawnSync("osmo-hlr", ["--version"], { encoding: "utf8" }).stdout ?? "")?.[0];
  if (!version) throw new Error("osmo-hlr is not installed; on Debian, apt-get install osmo-hlr");
  const [config, db] = [scratch("osmo-hlr.cfg"), scratch("osmo-hlr.db")];
  const log = "log stderr\n logging level set-all error";
  writeFileSync(config, `${log}\nline vty\n bind ${HOST}\nctrl\n bind ${HOST}\nhlr\n gsup\n  bind ip ${HOST}\n`);
  const args = ["--config-file", config, "--database", db];
  await new Subject("osmo-hlr", [...args, "--db-check"]).finish();
  provision(db, subscribers);
  const server = new Subject("osmo-hlr", args);
  return { version, server, link: gsupLink(await connectGsup()) };
}
