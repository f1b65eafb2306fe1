import type { SeState } from "../../../protocols/se-aka/device.ts";
import { gtkOf, kgkOf } from "../../../protocols/se-aka/keys.ts";
import { AccessRequest, AuthRequest, AuthResponse } from "../../../protocols/se-aka/messages.ts";
import { type Playbook, stateOf } from "../attack.ts";
import { changedTicket, cheatingNetwork } from "../backhaul.ts";
import { among } from "../heard.ts";
import { otherArea } from "../proofs.ts";
import { ownShare } from "./se-aka-insider.ts";

export const sePlaybook: Playbook = {
  tactics: { redirection: [otherArea], "corrupted-member": ownShare },
  attacks: [cheatingNetwork(changedTicket)],
  // Every input of KGK but abP is at hand. In its place go the only values that the adversary has of it.
  keys: (stage, stolen, heard) =>
    among(heard, AuthRequest).flatMap((challenge) => {
      const access = among(heard, AccessRequest).find(({ rG }) => rG.equals(challenge.rG));
      const response = among(heard, AuthResponse).find(
        ({ packet }) => packet.at > challenge.packet.at && packet.device === challenge.packet.device,
      );
      if (!access || !response) return [];
      const run = { ...challenge, gid: access.gid, identity: access.tid, sv: Buffer.alloc(0), i: 0 };
      return stolen.flatMap((credentials) => {
        const snId = stage.repaired("bound-grants") ? stage.site.location.snId : undefined;
        const gtk = gtkOf(stateOf<SeState>(credentials, stage).gk, challenge.terms, snId);
        return [challenge.aP, response.bP].map((abP) => kgkOf(gtk, run, abP));
      });
    }),
};
