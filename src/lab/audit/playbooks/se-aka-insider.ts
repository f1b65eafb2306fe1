import { rootKey } from "../../../crypto/algorithm.ts";
import { X25519 } from "../../../crypto/x25519.ts";
import type { SeState } from "../../../protocols/se-aka/device.ts";
import { gtkOf, kgkOf, macMe, macMme, type Run, svOf } from "../../../protocols/se-aka/keys.ts";
import { AccessRequest, AuthRequest, AuthResponse } from "../../../protocols/se-aka/messages.ts";
import { broken, holds, stateOf, type Tactic } from "../attack.ts";
import { among, is, lastOf } from "../heard.ts";

/**
 * Every member can compute GTK, so only SV keeps one from putting its own X25519 share into another's run, towards
 * either end. It uses its own SV, and knows the counter i from counting the victim's attaches.
 */
export const ownShare: Tactic[] = (["device", "network"] as const).map((posesAs) => ({
  devices: 2,
  async run(stage) {
    await stage.attachHonestly();
    const stolen = stage.steal(1);
    const { lai } = stage.site.location;
    const snId = stage.repaired("bound-grants") ? stage.site.location.snId : undefined;
    const own = new X25519(stage.random(32));
    const from = stage.heard.length;
    stage.note(`The adversary puts its own share into device 0's run, as the ${posesAs}`);
    stage.intercept = (packet): Buffer[] => {
      if (!(posesAs === "device" ? is(packet, AuthResponse) : is(packet, AuthRequest))) return [packet.pdu];
      const { gid, tid } = lastOf(stage.heard, AccessRequest);
      const challenge = lastOf(stage.heard, AuthRequest);
      const sv = svOf(rootKey(stolen.key), gid, challenge.terms, snId);
      const run: Run = { ...challenge, gid, identity: tid, sv, i: 1 };
      const gtk = gtkOf(stateOf<SeState>(stolen, stage).gk, challenge.terms, snId);
      const share = own.publicKey;
      if (posesAs === "network")
        return [AuthRequest.encode({ ...challenge, aP: share, macMme: macMme(gtk, { ...run, aP: share }) })];
      const abP = own.sharedSecret(run.aP);
      return [AuthResponse.encode({ bP: share, macMe: macMe(kgkOf(gtk, run, abP), run, lai, share, abP) })];
    };
    await stage.wakeFor(2000, [0]);
    const heard = stage.heard.slice(from);
    const accepted =
      posesAs === "network"
        ? among(heard, AuthResponse).length > 0
        : heard.some(({ message }) => message.type === "Protected");
    return accepted
      ? broken(`A member passed as the ${posesAs} in another's run, with a key that it chose.`)
      : holds(`A member did not pass as the ${posesAs} in another's run.`);
  },
}));
