import { akaFunctions } from "../../src/crypto/algorithm.ts";
import { unseal } from "../../src/crypto/seal.ts";
import { SuciKey } from "../../src/crypto/suci.ts";
import { sqnArrayAt } from "../../src/crypto/usim.ts";
import { softwareCard } from "../../src/device/card/software-card.ts";
import { openUsim } from "../../src/device/card/usim-card.ts";
import { labSubscribers } from "../../src/lab/population.ts";
import { World } from "../../src/lab/world.ts";
import { lease2Aka } from "../../src/protocols/lease2-aka/index.ts";
import { credentialsForCard, formatCredentials } from "../../src/protocols/shared/credentials.ts";
import { ANSWER_CONTEXT, answerKey, formatHomeKey } from "../../src/protocols/shared/enrolment/keys.ts";
import { decode, find } from "../support/world.ts";

const hex = (bytes) => bytes.toString("hex");
const HOME = { id: 1, profile: "A" as const, secret: Buffer.alloc(32, "home") };

/** Runs the real roles, and notes all that a port needs to repeat the device's part. */
async function record(about, { concealed = false, sqn = 0, pin = undefined }) {
  const world = await World.open({ protocol: lease2Aka, devices: 0 });
  const { store } = world.simulation;
  // A store's own key is not drawn from the seed.
  store.homeKeys = async () => [HOME];
  const [{ imsi, key }] = labSubscribers(world.env, 0, 1);
  await store.putSubscribers([{ imsi, key, amf: 0x8000, sqn: 0 }]);
  await store.addMembers((await world.group()).gid, { imsis: [imsi] });

  const card = softwareCard({ imsi, key, sqnArray: sqnArrayAt(sqn), pin });
  const apdus = [];
  async function transmit(command) {
    const reply = await card.transmit(command);
    apdus.push({ command: hex(command), reply: hex(reply) });
    return reply;
  }
  const usim = await openUsim({ transmit }, { pin });
  function authenticate(rand, autn) {
    const answer = usim.authenticate(rand, autn);
    world.env.hold(answer);
    return answer;
  }
  const homeKey = concealed
    ? formatHomeKey({ id: HOME.id, publicKey: new SuciKey("A", HOME.secret).publicKey })
    : undefined;
  const device = world.addDevice({ ...credentialsForCard(imsi, undefined), homeKey }, world.site, { authenticate });
  const draws = [];
  function random(length) {
    draws.push(world.env.random(length));
    return draws.at(-1);
  }
  device.setting.env = { ...world.env.shifted(0), random };
  const stored = [];
  device.setting.onChange = (credentials) => stored.push(JSON.parse(formatCredentials(credentials)));
  await world.attach();
  await world.close();

  const packets = world.log.filter((packet) => decode(packet).type.startsWith("Enrol"));
  const { rand } = decode(packets.findLast((packet) => decode(packet).type === "EnrolChallenge"));
  const { ck, ik } = akaFunctions(key).f2345(rand);
  const { root } = device.credentials.key;
  const answer = unseal(answerKey(root), decode(find(packets, "EnrolAnswer")).sealed, ANSWER_CONTEXT);
  return {
    about,
    card: { imsi, k: hex(key.k), opc: hex(key.opc), sqn, ...(pin && { pin }) },
    nonce: hex(draws[0]),
    ...(concealed && { homeKey, homePrivateKey: hex(HOME.secret), x25519PrivateKey: hex(draws[1]) }),
    apdus,
    pdus: packets.map(({ link, pdu }) => ({ [link === "uplink" ? "send" : "receive"]: hex(pdu) })),
    derivations: { ck: hex(ck), ik: hex(ik), root: hex(root), answerKey: hex(answerKey(root)), answer: hex(answer) },
    credentialsAfter: stored[0],
  };
}

export const enrolmentVectors = async () => ({
  enrolments: [
    await record("In clear", {}),
    await record("Concealed, with a PIN and a resynchronisation", { concealed: true, sqn: 32_000, pin: "1234" }),
  ],
});
