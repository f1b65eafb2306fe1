import assert from "node:assert/strict";
import { once } from "node:events";
import { createConnection } from "node:net";
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { listenSbi } from "../../src/sbi/listener.ts";

const PREFACE = Buffer.from("PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0", "latin1");

test("an idle peer that keeps its end open, as Open5GS does, is not waited for like a request", async (t) => {
  const listener = await listenSbi({ address: { host: "127.0.0.1", port: 0 } }, []);
  const peer = createConnection({ ...listener.address, allowHalfOpen: true });
  t.after(() => peer.destroy());
  peer.write(PREFACE);
  await once(peer, "data");
  // Requests under way get 5 s.
  assert.notEqual(await Promise.race([listener.close(), sleep(4500, "waiting", { ref: false })]), "waiting");
});
