import { Challenge, Request } from "../../protocols/shared/enrolment/messages.ts";
import { AuthenticationReject } from "../../wire/nas/emm.ts";
import { fieldsOf } from "../decode.ts";
import { type Attack, broken, holds, NOTHING, standIn, type Tactic } from "./attack.ts";
import { enrolmentInClear } from "./deduction.ts";
import { among, is, lastOf } from "./heard.ts";
import { forgedInEnrolment } from "./proofs.ts";
import { question } from "./search/index.ts";
import { marksIn } from "./tracking.ts";

// Attacks on a device that has nothing but its SIM card.

const RUN_MS = 5000;

/** A card's first enrolment is left out: it is what a false cell can do at any later time that counts. */
export const rejectedCard = (homeKey: boolean): Tactic => ({
  devices: 1,
  async run(stage) {
    await stage.useCard(0, homeKey);
    await stage.attachHonestly();
    const from = stage.heard.length;
    stage.note("A false cell rejects the device");
    standIn(stage, () => AuthenticationReject.encode({}));
    for (let run = 0; run < 2; run++) await stage.wakeFor(RUN_MS);
    await question(stage, 0);
    const { imsi } = stage.nameOf(0);
    const shown = stage.heard
      .slice(from)
      .find(
        ({ message, pdu }) =>
          pdu.toString("hex").includes(imsi) || fieldsOf(message).some(([, value]) => value === imsi),
      );
    return shown
      ? broken(`A device with a card answered a false cell with its IMSI, in ${shown.message.type}.`)
      : holds("A device with a card showed a false cell no IMSI.");
  },
});

const recordedChallenge: Tactic = {
  devices: 1,
  async run(stage) {
    await stage.useCard(0);
    const { packet } = lastOf(await stage.attachHonestly(), Challenge);
    await stage.useCard(0);
    const from = stage.heard.length;
    stage.note("A false cell answers the next enrolment with the recorded challenge");
    standIn(stage, () => packet.pdu);
    await stage.wakeFor(RUN_MS);
    return stage.heard.slice(from).some((each) => each.link === "uplink" && !is(each, Request))
      ? broken("The card answered a recorded challenge, and so showed that it was the one that the challenge was for.")
      : holds("A recorded challenge drew no answer.");
  },
};

const repeatedClaim: Tactic = {
  devices: 1,
  async run(stage) {
    const claims = [];
    for (let run = 0; run < 2; run++) {
      await stage.useCard(0);
      const requests = among(await stage.attachHonestly(), Request);
      claims.push(marksIn(requests.map(({ packet, claim }) => ({ ...packet, pdu: claim }))));
    }
    const [first, second] = claims as [Set<number>, Set<number>];
    return [...first].some((mark) => second.has(mark))
      ? broken("Two enrolments of one card had bytes of their claims in common.")
      : holds("Two enrolments of one card had no bytes of their claims in common.");
  },
};

/** Enrolment is the same before every protocol, so one playbook has this. */
export const enrolment: Attack = {
  weakness: "enrolment",
  title: "Enrolment takes a forged message, gives away its key, or shows the card despite home's key",
  adversary: NOTHING,
  tactics: [...forgedInEnrolment, recordedChallenge, repeatedClaim, rejectedCard(true), enrolmentInClear],
};
