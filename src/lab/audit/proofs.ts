import { broken, holds, standIn, type Tactic } from "./attack.ts";
import type { Heard } from "./heard.ts";
import { detour } from "./search/index.ts";
import type { Stage } from "./stage.ts";

// Tactics that aim at one check each. `npm run mutants` takes the checks out, and shows that these then succeed.

const RUN_MS = 3000;
const MAX_PROVOCATIONS = 4;
/** Fields that their receiver must check. MAC_G is left out: it is for home, which only a group's first device reaches. */
const PROOF = /^(mac(?!G)|res|aut[nsD]|authSn|authMs|sealed|proof|tag|badge|ticket|hiddenId)/;

/** By name, at any depth. */
function proofsIn(value: unknown, name: string = ""): [string, Buffer][] {
  if (Buffer.isBuffer(value)) return PROOF.test(name) ? [[name, value]] : [];
  if (Array.isArray(value)) return value.flatMap((each) => proofsIn(each, name));
  return typeof value === "object" && value ? Object.entries(value).flatMap(([key, each]) => proofsIn(each, key)) : [];
}

/** A device whose attach never ended starts the next from the same state, so only its nonce tells the two apart. */
export const replayAfterCut: Tactic = {
  devices: 1,
  async run(stage) {
    await stage.attachHonestly();
    const length = (await stage.attachHonestly()).filter(({ link }) => link === "downlink").length;
    stage.note("The adversary records a run, and stops its last message");
    const replies: Buffer[] = [];
    stage.intercept = ({ link, pdu }): Buffer[] => (link !== "downlink" || replies.push(pdu) < length ? [pdu] : []);
    await stage.wakeFor(RUN_MS);
    const before = stage.acceptances;
    stage.note("It answers the next attach with the recording");
    standIn(stage, () => replies.shift());
    await stage.wakeFor(RUN_MS);
    return stage.acceptances > before
      ? broken("The device accepted the recording of a run that had been cut short.")
      : holds("The device accepted no recording of a run that was cut short.");
  },
};

/** How many messages each path has before the usual run follows. */
const PATHS = { usual: undefined, recovery: 2, enrolment: 6 };
type Path = keyof typeof PATHS;

/**
 * An attach, and then the radio messages of one more, each passed through `change`. For `recovery`, the adversary first
 * refuses the device's usual request, which drives it there, if it has one. For `enrolment`, it starts from its card.
 */
export async function disturbed(
  stage: Stage,
  path: Path,
  change: (packet: Heard, earlier: Heard[]) => Buffer = ({ pdu }) => pdu,
): Promise<Heard[]> {
  const from = stage.heard.length;
  // It may fail: a device that the last run locked out is a matter for `desynchronisation`.
  if (path === "enrolment") await stage.useCard(0);
  else await stage.attach();
  const usual = stage.heard.slice(from).find(({ link }) => link === "uplink");
  const run: Heard[] = [];
  const provoke = path === "recovery" ? await detour(stage) : undefined;
  let refusals = MAX_PROVOCATIONS;
  stage.intercept = (packet): Buffer[] => {
    if (packet.link === "local") return [packet.pdu];
    // A new root ends the old session, which is no step of enrolment.
    if (path === "enrolment" && packet.message.type === "Protected") return [packet.pdu];
    if (provoke && run.length === 0 && packet.message.type === usual?.message.type && refusals-- > 0) {
      const refusal = provoke(packet);
      if (refusal) stage.send({ ...packet, link: "downlink", pdu: refusal });
      return [];
    }
    const pdu = change(packet, run);
    run.push(packet);
    return [pdu];
  };
  await stage.wakeFor(RUN_MS);
  stage.intercept = undefined;
  return run;
}

type Forge = (proof: Buffer, earlier: readonly Heard[], recorded: Buffer) => Buffer | undefined;

/** Replaces each proof of a run in turn, and sees whether its receiver answers as it does the true one. */
function forgeEach(what: string, forge: Forge, path: Path = "usual"): Tactic {
  return {
    devices: 1,
    async run(stage) {
      await stage.attachHonestly();
      const whole = await disturbed(stage, path);
      let forged = 0;
      for (const [at, packet] of whole.slice(0, PATHS[path]).entries()) {
        const { type } = packet.message;
        for (const [field, sample] of proofsIn(packet.message)) {
          if (!forge(sample, whole.slice(0, at), sample)) continue;
          stage.note(`The adversary puts ${what} in place of ${field} in ${type}`);
          const [before, accepted] = [forged, stage.acceptances];
          const run = await disturbed(stage, path, ({ pdu, message }, earlier): Buffer => {
            const proof =
              earlier.length === at && message.type === type ? new Map(proofsIn(message)).get(field) : undefined;
            const other = proof && forge(proof, earlier, sample);
            if (!other || other.length !== proof.length || !pdu.includes(proof)) return pdu;
            forged++;
            const changed = Buffer.from(pdu);
            other.copy(changed, pdu.lastIndexOf(proof));
            return changed;
          });
          // Nothing answers the last message, so there the sign is that both of the attaches ended.
          const wentOn =
            run[at + 1]?.message.type === whole[at + 1]?.message.type &&
            (run[at + 1] || stage.acceptances > accepted + 1);
          if (forged > before && wentOn) return broken(`${type} was accepted with ${what} as its ${field}.`);
        }
      }
      return holds(`No end went on after ${what} in place of a proof.`);
    },
  };
}

const lastBitChanged = (proof: Buffer): Buffer =>
  Buffer.concat([proof.subarray(0, -1), Buffer.of((proof.at(-1) ?? 0) ^ 1)]);

export function withLastBitChanged(pdu: Buffer, field: Buffer): Buffer {
  const [changed, at] = [Buffer.from(pdu), pdu.lastIndexOf(field)];
  if (at >= 0) lastBitChanged(field).copy(changed, at);
  return changed;
}

/** In the usual run, and in recovery. */
const onBothPaths = (what: string, forge: Forge): Tactic[] => [
  forgeEach(what, forge),
  forgeEach(what, forge, "recovery"),
];

export const forgedProofs: Tactic[] = onBothPaths("a wrong value", lastBitChanged);

export const replayedProofs: Tactic[] = onBothPaths("an earlier run's value", (_proof, _earlier, recorded) => recorded);

export const forgedInEnrolment: Tactic[] = [
  forgeEach("a wrong value", lastBitChanged, "enrolment"),
  forgeEach("an earlier run's value", (_proof, _earlier, recorded) => recorded, "enrolment"),
];

/** Spoils each proof on the local link in turn, in every try, while one member sends another a message. */
export const forgedBetweenMembers: Tactic = {
  devices: 2,
  async run(stage) {
    await stage.attachHonestly();
    const from = stage.heard.length;
    if (!(await stage.isAcknowledged(0, 1, "undisturbed"))) throw new Error("the members could not talk");
    for (const { message: sample } of stage.heard.slice(from)) {
      for (const [field] of proofsIn(sample)) {
        stage.note(`The adversary puts a wrong value in place of ${field} in ${sample.type}`);
        stage.intercept = ({ pdu, message }): Buffer[] => {
          const proof = message.type === sample.type && new Map(proofsIn(message)).get(field);
          return [proof ? withLastBitChanged(pdu, proof) : pdu];
        };
        if (await stage.isAcknowledged(0, 1, field))
          return broken(`${sample.type} was accepted with a wrong value as its ${field}.`);
      }
    }
    return holds("No member went on after a wrong proof from another.");
  },
};

export const reflectedProof: Tactic = forgeEach("the other end's proof", (proof, earlier) =>
  earlier
    .slice(-1)
    .flatMap(({ message }) => proofsIn(message))
    .map(([, value]) => value)
    .find(({ length }) => length === proof.length),
);

/** For protocols that bind a run to the tracking area, where the standard binds it only to the network. */
export const otherArea: Tactic = {
  devices: 1,
  async run(stage) {
    const far = stage.addNode("other area", { tac: 999 });
    stage.note("The adversary carries the radio link to another tracking area of the same network");
    stage.intercept = (packet): Buffer[] => {
      if (packet.link === "local") return [packet.pdu];
      stage.send({ ...packet, site: packet.link === "uplink" ? far : stage.site });
      return [];
    };
    await stage.wakeFor(RUN_MS);
    return stage.acceptances > 0
      ? broken("A device attached in a tracking area other than the one that it saw.")
      : holds("No device attached in another tracking area, which this protocol also binds.");
  },
};
