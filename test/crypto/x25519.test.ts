import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import { X25519 } from "../../src/crypto/x25519.ts";

const hex = (text) => Buffer.from(text, "hex");

test("the exchange of RFC 7748 section 6.1", () => {
  const a = new X25519(hex("77076d0a7318a57d3c16c17251b26645df4c2f87ebc0992ab177fba51db92c2a"));
  const b = new X25519(hex("5dab087e624a8a4b79e17f8b83800ee66f3bb1292618b6fd1c2f8b27ff88e0eb"));
  assert.deepEqual(a.publicKey, hex("8520f0098930a754748b7ddcb43ef75a0dbf3a0d26381af4eba4a98eaa9b4e6a"));
  assert.deepEqual(b.publicKey, hex("de9edb7d7b7dc1b4d35b61c2ece435373f8343c85b78674dadfc7e146f882b4f"));
  const shared = hex("4a5d9d5ba4ce2de1728e3bf480350f25e07e21c947d19e3376f09b3c1e161742");
  assert.deepEqual([a.sharedSecret(b.publicKey), b.sharedSecret(a.publicKey)], [shared, shared]);
});

test("any two key pairs agree", () => {
  const pair = fc.uint8Array({ minLength: 32, maxLength: 32 }).map((secret) => new X25519(Buffer.from(secret)));
  fc.assert(
    fc.property(pair, pair, (a, b) => assert.deepEqual(a.sharedSecret(b.publicKey), b.sharedSecret(a.publicKey))),
    { seed: 1, numRuns: 30 },
  );
});

test("a share of small order, or of the wrong length, is refused", () => {
  const key = new X25519(Buffer.alloc(32, 1));
  const smallOrder = ["00".repeat(32), `01${"00".repeat(31)}`, `ec${"ff".repeat(30)}7f`, `ed${"ff".repeat(30)}7f`];
  for (const share of [...smallOrder, "", "09".repeat(31), "09".repeat(33)]) {
    assert.throws(() => key.sharedSecret(hex(share)), { code: "authentication-failed" });
  }
});

test("a private key is 32 bytes", () => {
  assert.throws(() => new X25519(Buffer.alloc(16)), { code: "invalid-argument" });
});
