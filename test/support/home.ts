import { akaFunctions } from "../../src/crypto/algorithm.ts";
import { xor } from "../../src/crypto/bytes.ts";
import { listenHome } from "../../src/home/server.ts";
import { openStore } from "../../src/store/open.ts";

export const LOOPBACK = { host: "127.0.0.1", port: 0 };

/** A logger that keeps its lines. */
export function recordingLog() {
  const lines = [];
  const keep = (level) => (fields, message) => void lines.push({ level, message, ...fields });
  return { lines, debug: keep("debug"), info: keep("info"), warn: keep("warn"), error: keep("error") };
}

/** A home on a free port with its store in memory, closed when the test ends. */
export async function openHome(t, subscribers, options = {}) {
  const store = await openStore({ db: ":memory:" });
  await store.putSubscribers(subscribers);
  const log = recordingLog();
  let server;
  t.after(async () => {
    await server?.close();
    await store.close();
  });
  server = await listenHome({ store, log, address: LOOPBACK, ...options });
  return { store, server, log, address: server.address };
}

export function sqnIn(key, { rand, autn }) {
  return xor(autn.subarray(0, 6), akaFunctions(key).f2345(rand).ak).readUIntBE(0, 6);
}
