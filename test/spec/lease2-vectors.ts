import { rootKey } from "../../src/crypto/algorithm.ts";
import { prf } from "../../src/crypto/hash.ts";
import { X25519 } from "../../src/crypto/x25519.ts";
import { World } from "../../src/lab/world.ts";
import { lease2Aka } from "../../src/protocols/lease2-aka/index.ts";
import { countedId, leaseKey, searchedId, transcriptOf } from "../../src/protocols/lease2-aka/keys.ts";
import { Miss } from "../../src/protocols/lease2-aka/messages.ts";
import { formatCredentials } from "../../src/protocols/shared/credentials.ts";
import { decode } from "../support/world.ts";

const hex = (bytes) => bytes.toString("hex");

/** Runs the real roles, and notes all that a port needs to repeat the device's part. */
async function recordAttach(world, about, { misses = 0, clock = world.env.now() } = {}) {
  const [device] = world.devices;
  const before = JSON.parse(formatCredentials(device.credentials));
  const { term } = device.credentials.protocols["lease2-aka"];
  const secrets = [];
  world.setClock(device, clock);
  const { env } = device.setting;
  const random = (length) => {
    const drawn = env.random(length);
    secrets.push(drawn);
    return drawn;
  };
  device.setting.env = { ...env, random };
  const pdus = [];
  let left = misses;
  world.tamper = (packet) => {
    pdus.push({ [packet.link === "uplink" ? "send" : "receive"]: hex(packet.pdu) });
    if (packet.link !== "uplink" || left-- <= 0) return [packet.pdu];
    const pdu = Miss.encode({ echo: decode(packet).share.subarray(0, 4), term });
    pdus.push({ receive: hex(pdu) });
    world.inject({ ...packet, link: "downlink", pdu });
    return [];
  };
  await world.attach();
  const { kasme, session } = world.sessions.at(-1);
  device.send("up");
  session.send("down");
  await world.env.advance(100);
  return {
    about,
    clock: Math.floor(clock / 1000),
    credentials: before,
    x25519PrivateKeys: secrets.map(hex),
    pdus: pdus.slice(0, -2),
    kasme: hex(kasme),
    data: [
      { text: "up", ...pdus.at(-2) },
      { text: "down", ...pdus.at(-1) },
    ],
    stateAfter: JSON.parse(formatCredentials(device.credentials)).protocols["lease2-aka"],
  };
}

/** The steps of the first attach, for finding where a port goes wrong. */
function derivationsOf(world, { x25519PrivateKeys: [secret] }, term) {
  const { key, group } = world.devices[0].credentials;
  const { snId, lai } = world.site.location;
  const [request, challenge] = world.log.map(decode);
  const lease = leaseKey(rootKey(key), group.gid, snId, term);
  return {
    rootKey: hex(rootKey(key)),
    lease: hex(lease),
    countedIds: Array.from({ length: 9 }, (_, count) => hex(countedId(lease, count))),
    searchedId: hex(searchedId(lease, request.share)),
    transcript: hex(transcriptOf(lai, request, challenge.share)),
    z: hex(new X25519(Buffer.from(secret, "hex")).sharedSecret(challenge.share)),
  };
}

export async function lease2Vectors() {
  const world = await World.open({ protocol: lease2Aka, devices: 1 });
  const { term } = world.devices[0].credentials.protocols["lease2-aka"];
  const first = await recordAttach(world, "A first attach, under a counted identity");
  const derivations = derivationsOf(world, first, term);
  const attaches = [
    { ...first, derivations },
    await recordAttach(world, "The next, under the assigned identity"),
    await recordAttach(world, "Two misses, and a recovery", { misses: 2 }),
  ];
  await world.env.skip(3 * 86_400_000);
  attaches.push(await recordAttach(world, "Three days later, with a lost clock", { clock: 0 }));
  await world.close();
  const fields = [Buffer.of(1, 2), 258];
  const example = { key: "00", label: "label", octets: "0102", number: 258 };
  return {
    lai: hex(world.site.location.lai),
    prf: { ...example, result: hex(prf(Buffer.of(0), "label", ...fields)) },
    attaches,
  };
}
