import { rootKey } from "../../../crypto/algorithm.ts";
import { akOf, seedsOf, zonesOf } from "../../../protocols/rb-aka/chains.ts";
import { masked, type RbState } from "../../../protocols/rb-aka/device.ts";
import { sessionKey } from "../../../protocols/rb-aka/keys.ts";
import { Challenge, FirstChallenge, Grant, GrantRequest, Proof, Response } from "../../../protocols/rb-aka/messages.ts";
import type { Credentials } from "../../../protocols/shared/credentials.ts";
import { isProtected } from "../../../wire/nas/security.ts";
import { broken, holds, lockedOut, NOTHING, type Playbook, stateOf, type Tactic } from "../attack.ts";
import { among, type Heard, is, lastOf } from "../heard.ts";
import { OWN_ADDRESS, type Stage } from "../stage.ts";

const HOUR = 3_600_000;

/** From the tokens that a device stores; or, failing those, from seeds with a public value in place of g^xy. */
function keys(stage: Stage, stolen: Credentials[], heard: Heard[]): Buffer[] {
  const challenges = [...among(heard, FirstChallenge), ...among(heard, Challenge)];
  return stolen.flatMap((credentials) => {
    const root = rootKey(credentials.key);
    const stored = Object.values(stateOf<RbState>(credentials, stage).grants ?? {}).map(
      (held) => masked(root, held).spans,
    );
    const input = { root, imsi: stage.nameOf(0).imsi, snId: stage.site.location.snId };
    const guessed = among(heard, Grant).map(({ gY, range }) =>
      zonesOf(range).map((zone) => seedsOf({ ...input, gXY: gY }, zone, range.z)),
    );
    return [...stored, ...guessed].flatMap((spans) =>
      challenges.flatMap(({ slot, rMs }) => {
        const ak = akOf(spans, slot);
        return ak ? among(heard, Response).map(({ rSn }) => sessionKey(stage, { ak, rMs, rSn })) : [];
      }),
    );
  });
}

/** Step 6 for an R_MS of the adversary's choosing, under the name and slot that it has overheard. */
async function askStep6(
  stage: Stage,
  address: number,
  rMs: Buffer,
): Promise<ReturnType<typeof Response.decode> | undefined> {
  const { imsi } = lastOf(stage.heard, GrantRequest);
  const reply = await stage.ask(
    address,
    Challenge.encode({ imsi, slot: lastOf(stage.heard, FirstChallenge).slot, rMs }),
  );
  return reply && is(reply, Response) ? Response.decode(reply.pdu) : undefined;
}

const reflection: Tactic = {
  devices: 1,
  async run(stage) {
    await stage.attachHonestly();
    stage.note("The adversary opens a run as the device, and sends its R_SN back as the R_MS of a second run");
    const first = await askStep6(stage, OWN_ADDRESS, stage.random(16));
    const second = first && (await askStep6(stage, OWN_ADDRESS + 1, first.rSn));
    if (!second) throw new Error("the serving node did not answer step 5");
    const reply = await stage.ask(OWN_ADDRESS, Proof.encode({ authMs: second.authSn }));
    return reply && isProtected(reply.pdu)
      ? broken("The serving node took its own Auth_SN as the device's Auth_MS, and sent the Security Mode Command.")
      : holds("The serving node refused its own Auth_SN.");
  },
};

const keyOracle: Tactic = {
  devices: 1,
  async run(stage) {
    const heard = await stage.attachHonestly();
    stage.note("The adversary sends that run's R_MS ‖ R_SN as a new R_MS");
    const reply = await askStep6(
      stage,
      OWN_ADDRESS,
      Buffer.concat([lastOf(heard, FirstChallenge).rMs, lastOf(heard, Response).rSn]),
    );
    if (reply && stage.attachWithKey(0, [reply.authSn]))
      return broken("The serving node answered with the device's session key.");
    return holds(reply ? "The answer was not the session key." : "The serving node refused the long R_MS.");
  },
};

const replacedTokens: Tactic = {
  devices: 1,
  async run(stage) {
    const { packet } = lastOf(await stage.attachHonestly(), GrantRequest);
    stage.note("The adversary repeats step 1");
    await stage.ask(OWN_ADDRESS, packet.pdu);
    stage.cutBackhaul();
    return lockedOut(stage, "a repeated step 1, with home then out of reach");
  },
};

const changedRange: Tactic = {
  devices: 1,
  async run(stage) {
    stage.note("The adversary lengthens the range in step 4");
    stage.intercept = (packet): Buffer[] => {
      if (!is(packet, Grant)) return [packet.pdu];
      const grant = Grant.decode(packet.pdu);
      return [Grant.encode({ ...grant, range: { ...grant.range, last: grant.range.last + 5 } })];
    };
    await stage.wakeFor(5000);
    return stage.acceptances > 0
      ? broken("The device attached with a range that home never granted.")
      : holds("The device ignored the changed grant.");
  },
};

const capturedDevice: Tactic = {
  devices: 1,
  async run(stage) {
    const heard = await stage.attachHonestly();
    await stage.wait(3 * HOUR);
    await stage.attachHonestly();
    return stage.attachWithKey(0, keys(stage, [stage.steal(0)], heard))
      ? broken("The stored tokens gave the session key of three slots earlier.")
      : holds("The stored tokens no longer reach the earlier slot.");
  },
};

export const rbPlaybook: Playbook = {
  keys,
  tactics: { reflection: [reflection] },
  attacks: [
    {
      weakness: "key-oracle",
      title: "A long R_MS makes the serving node give out a session key",
      adversary: NOTHING,
      tactics: [keyOracle],
    },
    {
      weakness: "replaced-tokens",
      title: "A repeated step 1 replaces good tokens",
      adversary: NOTHING,
      tactics: [replacedTokens],
    },
    {
      weakness: "changed-range",
      title: "Home's MAC does not cover the range",
      adversary: NOTHING,
      tactics: [changedRange],
    },
    {
      weakness: "captured-device",
      title: "A captured device gives up earlier slots",
      adversary: "All that the device stores, afterwards",
      tactics: [capturedDevice],
    },
  ],
};
