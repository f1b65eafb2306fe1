import assert from "node:assert/strict";
import { test } from "node:test";
import { sqnArrayAt } from "../../src/crypto/usim.ts";
import { opensAttach } from "../../src/protocols/registry.ts";
import { replayedCapability } from "../../src/wire/nas/capability.ts";
import {
  AttachRequest,
  AuthenticationResponse,
  EmmCause,
  SecurityModeCommand,
  SecurityModeComplete,
} from "../../src/wire/nas/emm.ts";
import { isProtected, NasSecurity, peek, SecurityHeader } from "../../src/wire/nas/security.ts";
import { checkComplete, hashMme } from "../../src/wire/nas/security-mode.ts";
import { assertAllIn, decode, find, homeRequests, openWorld, typesOf } from "../support/world.ts";

const CONFIRMATION = ["Protected", "Protected", "Protected", "Protected"];

test("an attach is the standard's messages, and the next one uses the GUTI", async (t) => {
  const world = await openWorld(t, "eps-aka", 1);
  await assertAllIn(world);
  const aka = ["AttachRequest", "AuthenticationRequest", "AuthenticationResponse"];
  assert.deepEqual(typesOf(world.log), [...aka, ...CONFIRMATION]);
  assert.deepEqual(world.sessions[0].kasme, world.deviceKeys[0].kasme);
  world.log.length = 0;
  await assertAllIn(world);
  assert.ok(decode(world.log[0]).identity.guti);
  assert.deepEqual(typesOf(world.log), [...aka, ...CONFIRMATION]);
  assert.equal(homeRequests(world), 2);
});

test("a network that does not know the GUTI asks for the IMSI", async (t) => {
  const world = await openWorld(t, "eps-aka", 1);
  await assertAllIn(world);
  world.moveTo(world.addSite({ plmn: "310410" }));
  await assertAllIn(world);
  assert.equal(decode(find(world.log, "IdentityResponse")).identity.imsi, world.devices[0].credentials.imsi);
});

test("a wrong key gives MAC failure, then Authentication Reject", async (t) => {
  const world = await openWorld(t, "eps-aka", 1);
  world.devices[0].credentials.key.k[0] ^= 1;
  const [error] = await world.attach();
  assert.equal(error.code, "authentication-failed");
  assert.deepEqual(typesOf(world.log).slice(2), ["AuthenticationFailure", "AuthenticationReject"]);
  assert.equal(decode(world.log[2]).cause, EmmCause.macFailure);
  assert.equal(world.sessions.length, 0);
});

test("a wrong RES gives Authentication Reject", async (t) => {
  const world = await openWorld(t, "eps-aka", 1);
  const forged = AuthenticationResponse.encode({ res: Buffer.alloc(8) });
  world.tamper = (packet) => [decode(packet).type === "AuthenticationResponse" ? forged : packet.pdu];
  await world.attach();
  assert.equal(typesOf(world.log).at(-1), "AuthenticationReject");
  assert.equal(world.sessions.length, 0);
});

test("an unknown IMSI gives Attach Reject with cause 8", async (t) => {
  const world = await openWorld(t, "eps-aka", 1);
  world.devices[0].credentials.imsi = "001019999999999";
  const [error] = await world.attach();
  assert.equal(error.code, "unknown-subscriber");
  assert.deepEqual(decode(world.log[1]), { type: "AttachReject", cause: 8 });
});

test("a replayed challenge gives a synchronisation failure, also after the device restarts", async (t) => {
  const world = await openWorld(t, "eps-aka", 1);
  await assertAllIn(world);
  const replayed = find(world.log, "AuthenticationRequest").pdu;
  world.restartDevice(0);
  world.log.length = 0;
  world.tamper = (packet) => [packet === world.log[1] ? replayed : packet.pdu];
  await world.attach();
  assert.equal(decode(world.log[2]).cause, EmmCause.synchFailure);
  world.tamper = undefined;
  await assertAllIn(world);
});

test("a USIM whose SQN is ahead is resynchronised with one more request", async (t) => {
  const world = await openWorld(t, "eps-aka", 1);
  world.devices[0].credentials.sqnArray = sqnArrayAt(1_000_000);
  await assertAllIn(world);
  assert.equal(decode(find(world.log, "AuthenticationFailure")).auts.length, 14);
  assert.equal(homeRequests(world), 2);
  await assertAllIn(world);
  assert.equal(homeRequests(world), 3);
});

test("a challenge without the separation bit is refused with cause 26", async (t) => {
  const world = await openWorld(t, "eps-aka", 1);
  world.tamper = (packet) => {
    const pdu = Buffer.from(packet.pdu);
    if (decode(packet).type === "AuthenticationRequest") pdu[pdu.length - 10] &= 0x7f;
    return [pdu];
  };
  await world.attach();
  assert.equal(decode(world.log[2]).cause, EmmCause.nonEpsAuthenticationUnacceptable);
});

test("capabilities changed on the way are caught by the Security Mode Command", async (t) => {
  const world = await openWorld(t, "eps-aka", 1);
  world.tamper = (packet) => {
    const message = decode(packet);
    if (message.type !== "AttachRequest") return [packet.pdu];
    return [AttachRequest.encode({ ...message, ueNetworkCapability: Buffer.from([0xa0, 0x20]) })];
  };
  await world.attach();
  assert.equal(decode(find(world.log, "SecurityModeReject")).cause, EmmCause.capabilityMismatch);
  assert.equal(world.sessions.length, 0);
});

/** The Security Mode Command and Complete of the world's one attach. */
function securityMode(world) {
  const [command, complete] = world.log.filter(({ pdu }) => isProtected(pdu)).map(({ pdu }) => pdu);
  return {
    command: SecurityModeCommand.decode(peek(command)),
    complete: SecurityModeComplete.decode(new NasSecurity(world.sessions[0].kasme, "serving").unprotect(complete)),
  };
}

test("a device that protects its messages under a context from elsewhere is identified, resynchronised and let in", async (t) => {
  const world = await openWorld(t, "eps-aka", 1);
  await assertAllIn(world);
  world.moveTo(world.addSite({ plmn: "310410" }));
  world.devices[0].credentials.sqnArray = sqnArrayAt(1_000_000);
  const old = new NasSecurity(Buffer.alloc(32, 1), "device");
  const wrapped = [];
  world.tamper = (packet) => {
    if (packet.link !== "uplink" || isProtected(packet.pdu)) return [packet.pdu];
    const pdu = old.protect(packet.pdu, SecurityHeader.integrity);
    assert.equal(opensAttach(pdu), wrapped.length === 0);
    wrapped.push(decode(packet).type);
    return [pdu];
  };
  await assertAllIn(world);
  assert.deepEqual(wrapped, ["AttachRequest", "IdentityResponse", "AuthenticationFailure", "AuthenticationResponse"]);
});

test("HashMME covers the Attach Request, and an unchanged one is not sent again", async (t) => {
  const world = await openWorld(t, "eps-aka", 1);
  await assertAllIn(world);
  const { command, complete } = securityMode(world);
  assert.deepEqual(command.hashMme, hashMme(world.log[0].pdu));
  assert.equal(complete.replayedMessage, undefined);
});

test("the new eKSI differs from the request's, and a request changed on the way is sent again under the key", async (t) => {
  for (const ksi of [0, 5, 6, 8, 15]) {
    const world = await openWorld(t, "eps-aka", 1);
    let sent: Buffer;
    world.tamper = (packet) => {
      if (packet !== world.log[0]) return [packet.pdu];
      sent = packet.pdu;
      return [AttachRequest.encode({ ...decode(packet), ksi })];
    };
    await assertAllIn(world);
    const { command, complete } = securityMode(world);
    assert.ok(command.ksi < 7 && command.ksi !== (ksi & 7));
    assert.equal(decode(find(world.log, "AuthenticationRequest")).ksi, command.ksi);
    assert.deepEqual(complete.replayedMessage, sent);
  }
});

test("a replayed request that cannot be read, or that offers no AES, ends the attach", () => {
  const check = (hex) => () => checkComplete(SecurityModeComplete.encode({ replayedMessage: Buffer.from(hex, "hex") }));
  assert.throws(check("0741"), { code: "rejected" });
  assert.throws(check("07417108091010000000001002c04000040201d011"), { code: "not-allowed" });
});

test("the replayed capabilities have the octets of each radio that the device named", () => {
  const replayed = (...parts) => replayedCapability(...parts.map((hex) => Buffer.from(hex, "hex"))).toString("hex");
  assert.equal(replayed("f0f0c0c009", "e5e034"), "f0f0c04070");
  assert.equal(replayed("f0f0", "65a0"), "f0f0000010");
  assert.equal(replayed("f0f0c040", "6580"), "f0f0c040");
  assert.equal(replayed("f0f0000011"), "f0f0");
});

test("the network sends its challenge five times, T3460 apart, then forgets the attach", async (t) => {
  const world = await openWorld(t, "eps-aka", 1);
  world.tamper = (packet) => (packet === world.log[0] ? [packet.pdu] : []);
  world.devices[0].attach(() => {});
  await world.env.advance(40_000);
  const times = world.log.filter(({ link }) => link === "downlink").map(({ at }) => at);
  assert.deepEqual(
    times.map((at) => at - times[0]),
    [0, 6000, 12_000, 18_000, 24_000],
  );
  assert.equal(world.site.node.halfOpen, 0);
});

test("the group's policy binds plain AIRs too", async (t) => {
  const world = await openWorld(t, "eps-aka", 1, { policy: { servingNetworks: ["310410"] } });
  assert.equal((await world.attach())[0].code, "not-allowed");
  world.moveTo(world.addSite({ plmn: "310410" }));
  await assertAllIn(world);
  const { gid, policy } = await world.group();
  await world.simulation.store.setPolicy(gid, { ...policy, protocols: ["tree-aka"] });
  await world.env.advance(1000);
  assert.equal((await world.attach())[0].code, "not-allowed");
});
