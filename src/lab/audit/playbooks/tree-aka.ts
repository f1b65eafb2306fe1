import { rootKey } from "../../../crypto/algorithm.ts";
import type { TreeState } from "../../../protocols/tree-aka/device.ts";
import { deriveCaseB, obfuscate } from "../../../protocols/tree-aka/keys.ts";
import { RequestDerivable, TreeAttachRequest } from "../../../protocols/tree-aka/messages.ts";
import type { Site } from "../../simulation.ts";
import { broken, FORMER_NETWORK, holds, lockedOut, NOTHING, type Playbook, stateOf, type Tactic } from "../attack.ts";
import { changedRefill, cheatingNetwork } from "../backhaul.ts";
import { formerNetwork } from "../general.ts";
import { among, lastOf } from "../heard.ts";
import { OWN_ADDRESS } from "../stage.ts";
import { epsPlaybook } from "./eps-aka.ts";

const FORGERIES = 70;

/** Case B, to a node that has the same n: one with its own grant, or one that starts from an older state. */
function repeatedN(where: "neighbour" | "restart"): Tactic {
  return {
    devices: 2,
    async run(stage) {
      let other: Site | undefined;
      if (where === "neighbour") {
        other = stage.addNode("neighbour", {});
        stage.moveTo(other);
        await stage.attachHonestly([0]);
        stage.moveTo(stage.site);
      }
      await stage.attachHonestly([0]);
      const restart = stage.copyNode(stage.site);
      const start = stage.now;
      const recording = await stage.attachHonestly([1]);
      other ??= restart("restarted node", {});
      const before = stage.sessions(other);
      stage.note(`The adversary repeats device 1's messages to a node that has the same n`);
      stage.playBack(
        recording.filter(({ link }) => link === "uplink"),
        start,
        other,
      );
      await stage.wait(5000);
      const node = where === "neighbour" ? "a neighbouring node" : "a node that had lost its last n";
      return stage.sessions(other) > before
        ? broken(`A recorded RES_D opened a session at ${node}.`)
        : holds(`A recorded RES_D failed at ${node}.`);
    },
  };
}

const usedUpValues: Tactic = {
  devices: 2,
  async run(stage) {
    await stage.attachHonestly([0]);
    const request = lastOf(await stage.attachHonestly([1]), TreeAttachRequest);
    stage.cutBackhaul();
    stage.note("The adversary forges attach requests for device 1");
    for (let sent = 0; sent < FORGERIES; sent++) {
      await stage.ask(OWN_ADDRESS + sent, TreeAttachRequest.encode({ ...request, nonce: stage.random(16) }));
    }
    return lockedOut(stage, `${FORGERIES} forged requests, with home out of reach`, [1]);
  },
};

export const treePlaybook: Playbook = {
  keys: (stage, stolen, heard) => [
    ...epsPlaybook.keys(stage, stolen, heard),
    ...among(heard, TreeAttachRequest).flatMap((claim) =>
      among(heard, RequestDerivable).flatMap((challenge) =>
        stolen.flatMap((credentials) => {
          const { from, values } = stateOf<TreeState>(credentials, stage);
          const o = values.subarray((challenge.n - from) * 16, (challenge.n - from + 1) * 16);
          if (challenge.n < from || o.length < 16) return [];
          const hgk = obfuscate(rootKey(credentials.key), challenge.hch, o);
          return deriveCaseB(hgk, { ...claim, ...challenge, servingNonce: challenge.servingNonce }).kasme;
        }),
      ),
    ),
  ],
  tactics: { replay: [repeatedN("neighbour"), repeatedN("restart")] },
  attacks: [
    cheatingNetwork(changedRefill),
    {
      weakness: "used-up-values",
      title: "Forged requests use up a device's values",
      adversary: NOTHING,
      tactics: [usedUpValues],
    },
    {
      weakness: "sleeping-device",
      title: "A former network is accepted by a device that has not used a later block",
      adversary: FORMER_NETWORK,
      tactics: [formerNetwork({ movedOn: false })],
    },
  ],
};
