import type { HomeLink } from "../../wire/link.ts";
import { type Decoded, decodeDiameter } from "../decode.ts";
import { type Attack, broken, FORMER_NETWORK, holds, type Tactic } from "./attack.ts";
import { bytesIn } from "./privacy.ts";
import { withLastBitChanged } from "./proofs.ts";
import type { Stage } from "./stage.ts";

// A serving network that changes what it only carries: from home to a device, or from home back to home.

const GRANT_SECONDS = 600;

type Change = (bytes: Buffer, message: Decoded) => Buffer;
const unchanged: Change = (bytes) => bytes;

/** Moves the devices to a node whose requests to home, and home's answers, pass through these. */
function cheat(stage: Stage, { request = unchanged, answer = unchanged }: { request?: Change; answer?: Change }): void {
  const link = stage.linkToHome();
  const home: HomeLink = {
    realm: link.realm,
    request: (message, done): void =>
      link.request(request(message, decodeDiameter(message)), (error, reply): void =>
        done(error, reply && answer(reply, decodeDiameter(reply))),
      ),
  };
  stage.moveTo(stage.addNode("cheating network", { home }));
}

export const changedRefill: Tactic = {
  devices: 1,
  async run(stage) {
    let planted: Buffer | undefined;
    cheat(stage, {
      answer(bytes, message): Buffer {
        const values = (message.refill as { values: Buffer } | undefined)?.values;
        if (!values) return bytes;
        planted = withLastBitChanged(values, values);
        return withLastBitChanged(bytes, values);
      },
    });
    stage.note("The network spoils the challenges that need no home, and changes the values that home then sends");
    stage.intercept = ({ pdu, message }): Buffer[] => [
      Buffer.isBuffer(message.autD) ? withLastBitChanged(pdu, message.autD) : pdu,
    ];
    for (let run = 0; run < 2 && !planted; run++) await stage.attach();
    if (!planted) throw new Error("home sent no refill");
    return bytesIn(stage.steal(0)).some((stored) => planted?.equals(stored))
      ? broken("The device stored values that the network had changed.")
      : holds("The device did not store values that the network had changed.");
  },
};

export const changedTicket: Tactic = {
  devices: 1,
  policy: { grantSeconds: GRANT_SECONDS },
  async run(stage) {
    const asked = new Set<string>();
    let granted = false;
    cheat(stage, {
      request(bytes, { type, ticket }): Buffer {
        if (!Buffer.isBuffer(ticket)) return bytes;
        asked.add(type.replace("Request", "Answer"));
        return withLastBitChanged(bytes, ticket);
      },
      answer(bytes, { type, grant, entries }): Buffer {
        granted ||= asked.has(type) && (grant ?? entries) !== undefined;
        return bytes;
      },
    });
    stage.note("The network asks for more with a ticket that home never gave it");
    for (let run = 0; run < 2; run++) await stage.attachHonestly();
    await stage.skip(GRANT_SECONDS * 900);
    await stage.wait(GRANT_SECONDS * 90);
    if (asked.size === 0) return holds("The network had no occasion to show a ticket.");
    return granted ? broken("Home took a forged ticket.") : holds("Home refused a forged ticket.");
  },
};

export const cheatingNetwork = (tactic: Tactic): Attack => ({
  weakness: "cheating-network",
  title: "A network changes what home gave it to pass on or bring back",
  adversary: FORMER_NETWORK,
  tactics: [tactic],
});
