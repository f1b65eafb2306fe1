import assert from "node:assert/strict";
import { test } from "node:test";
import fc from "fast-check";
import * as emm from "../../src/wire/nas/emm.ts";
import { decodeStandard } from "../../src/wire/nas/standard.ts";
import { bytes, SAMPLES } from "../support/nas-samples.ts";

const check = (...parts) => fc.assert(fc.property(...parts), { seed: 1 });
const hex = (text) => Buffer.from(text.replaceAll(" ", ""), "hex");

for (const { direction, message, fields } of SAMPLES) {
  test(`${message.name} survives a round trip`, () => {
    check(fields, (sent) => {
      assert.deepEqual(decodeStandard(message.encode(sent), direction), { ...sent, type: message.name });
    });
  });

  test(`a damaged ${message.name} decodes or is malformed`, () => {
    check(fields, fc.nat(), bytes(0, 40), (sent, n, noise) => {
      const pdu = message.encode(sent);
      const cut = pdu.subarray(0, n % pdu.length);
      const overwritten = Buffer.from(pdu);
      noise.copy(overwritten, cut.length, 0, 1);
      for (const damaged of [cut, noise, overwritten, Buffer.concat([cut, noise]), Buffer.concat([pdu, noise])]) {
        try {
          assert.equal(message.decode(damaged).type, message.name);
        } catch (error) {
          assert.equal(error.code, "malformed", error.stack);
        }
      }
    });
  });
}

test("optional elements of every format are skipped, and the first of a repeated one counts", () => {
  const mandatory = "0742 01 21 06 0000f1100001 0003 0200dc";
  const unused = "13 00f1107f50  17 7f  f1  64 02 7f50  7a 0002 7f50";
  const accept = emm.AttachAccept.decode(hex(`${mandatory} ${unused} 7f 0001 aa  7f 0001 bb`));
  assert.deepEqual(accept.container, hex("aa"));
  assert.equal(accept.guti, undefined);
});

test("a cut element, a wrong length, another message or the wrong direction is malformed", () => {
  const malformed = { code: "malformed" };
  assert.throws(() => emm.AuthenticationResponse.decode(hex("0753 08 01020304")), malformed);
  assert.throws(() => emm.AuthenticationResponse.decode(hex("0753 00")), malformed);
  assert.throws(() => emm.AuthenticationFailure.decode(hex("075c 15 30 01 00")), malformed);
  assert.throws(() => emm.AttachReject.decode(hex("0760 03")), malformed);
  assert.throws(() => decodeStandard(hex("0744 03"), "uplink"), malformed);
});

test("fields that do not fit are refused", () => {
  const invalid = { code: "invalid-argument" };
  assert.throws(() => emm.AttachReject.encode({ cause: 256 }), invalid);
  assert.throws(() => emm.IdentityRequest.encode({ identityType: 16 }), invalid);
  assert.throws(() => emm.IdentityResponse.encode({ identity: { imsi: "12x456" } }), invalid);
  assert.throws(() => emm.IdentityResponse.encode({ identity: { guti: Buffer.alloc(10) } }), invalid);
  assert.throws(() => emm.AttachComplete.encode({ esm: Buffer.alloc(0x10000) }), invalid);
});
