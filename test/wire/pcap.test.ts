import assert from "node:assert/strict";
import { test } from "node:test";
import { PcapWriter } from "../../src/wire/pcap.ts";

test("a long message is split into segments whose sequence numbers follow on", () => {
  const chunks = [];
  const message = Buffer.alloc(100_000, "muster");
  new PcapWriter((chunk) => chunks.push(chunk)).diameter(1500.25, false, message);
  const [file, _syn, _synAck, _ack, ...records] = chunks;
  assert.equal(file.readUInt32LE(0), 0xa1b2c3d4);
  let sequence = 1;
  for (const record of records) {
    assert.deepEqual([record.readUInt32LE(0), record.readUInt32LE(4)], [1, 500_250]);
    assert.equal(record.readUInt32LE(8), record.length - 16);
    assert.equal(record.readUInt16BE(36), 3868);
    assert.equal(record.readUInt32BE(40), sequence);
    sequence += record.length - 56;
  }
  assert.deepEqual(Buffer.concat(records.map((record) => record.subarray(56))), message);
});

test("a datagram too long for UDP is refused", () => {
  assert.throws(() => new PcapWriter(() => {}).radio(0, true, Buffer.alloc(65_508)), { code: "limit-exceeded" });
});
