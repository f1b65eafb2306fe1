import { pack, u32 } from "../../wire/fields.ts";
import { World } from "../world.ts";
import { broken, holds, type Playbook, type Tactic } from "./attack.ts";
import { disturbed } from "./proofs.ts";
import { OWN_ADDRESS, type Stage } from "./stage.ts";

// Tactics that succeed where a secret is none: the adversary runs the same code, and gets the same value.

export const GCM_NONCE_BYTES = 12;
const SHARE = /^(share|[ab]P|g[XY])$/;

/** A home and a network of the adversary's, with the same names and slots, and keys of its own. */
function ownWorld({ protocol, repaired, random }: Stage): Promise<World> {
  const off = Object.keys(protocol.repairs).filter((repair) => !repaired(repair));
  const unrepaired = new Set(off.map((repair) => `${protocol.name}/${repair}`));
  return World.open({ protocol, devices: 1, unrepaired, seed: random(4).readUInt32BE(0) });
}

export const counterfeit = (playbook: Playbook): Tactic => ({
  devices: 1,
  async run(stage) {
    const own = await ownWorld(stage);
    const made = own.devices.map(({ credentials }) => ({ ...credentials, ...stage.nameOf(0) }));
    await own.close();
    for (let run = 0; run < 2; run++) await stage.attachHonestly();
    stage.note("The adversary makes credentials for device 0 at a home of its own");
    if (stage.attachWithKey(0, playbook.keys(stage, made, stage.heard)) > 0)
      return broken("Credentials from the adversary's own home gave a session key of device 0.");
    const before = stage.sessionsAs(0);
    await stage.wakeFor(
      3000,
      made.map((credentials) => stage.addOwnDevice(credentials)),
    );
    return stage.sessionsAs(0) > before
      ? broken("Credentials from the adversary's own home got in as device 0.")
      : holds("Credentials from the adversary's own home were of no use.");
  },
});

/** An X25519 secret that serves again is a long-term secret, and leaks with the rest. */
export const repeatedShare = (settings: string[] = []): Tactic => ({
  devices: 2,
  settings,
  async run(stage) {
    const shares = (await stage.attachHonestly()).flatMap(({ message }) =>
      Object.entries(message).flatMap(([field, value]) =>
        SHARE.test(field) && Buffer.isBuffer(value) ? value.toString("hex") : [],
      ),
    );
    return new Set(shares).size < shares.length
      ? broken("Two runs used one X25519 secret, so whoever takes it from one end opens the other run.")
      : holds("No X25519 share served twice.");
  },
});

/** The SIM keeps K, so a thief may have all the rest. When it is refused, it goes on to the device's recovery. */
export const withoutKey: Tactic = {
  devices: 1,
  async run(stage) {
    await stage.attachHonestly();
    const stolen = stage.steal(0);
    const [before, from] = [stage.sessionsAs(0), stage.heard.length];
    stage.note("The adversary uses that store with a K of its own");
    await stage.wakeFor(3000, [stage.addOwnDevice({ ...stolen, key: { ...stolen.key, k: stage.random(16) } })]);
    if (stage.sessionsAs(0) > before) return broken("A device's store got in without its K.");
    return stage.heard.slice(from).some(({ link, message }) => link === "downlink" && message.sealed)
      ? broken("Home answered a recovery request that was made without the device's K.")
      : holds("A device's store was of no use without its K.");
  },
};

function withGid(pdu: Buffer, from: number, to: number): Buffer {
  const [changed, at] = [Buffer.from(pdu), pdu.indexOf(pack(u32, from))];
  if (at >= 0) changed.writeUInt32BE(to, at);
  return changed;
}

/** Plays what a device sent to the adversary's own network, which must not be able to say whom it refuses. */
export const ownHomeReads = (provoked: boolean = false): Tactic => ({
  devices: 1,
  async run(stage) {
    const sent = (await disturbed(stage, provoked ? "recovery" : "usual")).filter(({ link }) => link === "uplink");
    stage.note("The adversary plays what the device sent to a network and a home of its own");
    const own = await ownWorld(stage);
    const { gid } = await own.group();
    for (const packet of sent) {
      own.inject({ ...packet, site: own.site, pdu: withGid(packet.pdu, stage.nameOf(0).group.gid, gid) });
      await own.env.advance(500);
    }
    await own.env.advance(30_000);
    await own.close();
    return own.refusals.some(({ identity }) => identity?.group || identity?.imsi)
      ? broken("The adversary's own network read the device's name.")
      : holds("The adversary's own network could not read the device's name.");
  },
});

/** A repeated request is answered under the same key. With the same nonce too, AES-GCM gives up its authentication key. */
export const sealedTwice = (): Tactic => ({
  devices: 1,
  async run(stage) {
    const [request, answer] = await disturbed(stage, "recovery");
    const first = answer?.message.sealed;
    if (!request || !Buffer.isBuffer(first)) return holds("There was no sealed answer to ask for again.");
    stage.note("The adversary repeats the device's recovery request");
    const second = (await stage.ask(OWN_ADDRESS, request.pdu))?.message.sealed;
    return Buffer.isBuffer(second) && !second.equals(first) && second.indexOf(first.subarray(0, GCM_NONCE_BYTES)) === 0
      ? broken("Home sealed two answers under one key and one nonce.")
      : holds("Home sealed no two answers under one key and one nonce.");
  },
});
