import { MusterError } from "../../core/errors.ts";
import { equal } from "../../crypto/bytes.ts";
import type { DeviceIo, DeviceOutcome } from "../protocol.ts";
import { kasmeOf, macMmeOf, openKeys, ownKeyOf, proofOf, type Run, sekOf } from "./keys.ts";
import type { Claim, MemberKeys, Proof } from "./messages.ts";
import { type CrtState, keysIn, stateOf } from "./state.ts";
import { catchUp, type News } from "./tree.ts";

/** A challenge that the device accepted, and the keys that it did so with. They are stored only on confirmation. */
export interface Accepted {
  run: Run;
  keys: MemberKeys;
  proof: Proof;
}

export function refusal(unknown: boolean): MusterError {
  return unknown
    ? new MusterError("unknown-subscriber", "the device is not, or is no longer, a member of its group")
    : new MusterError("authentication-failed", "the network rejected the member's proof: the keys differ");
}

export const notGenuine = (): MusterError =>
  new MusterError("authentication-failed", "the network's challenge is not genuine, or the keys differ");

/** What every device does in a run, the leader included. */
export class Participant {
  readonly io: DeviceIo<CrtState>;
  readonly sek: Buffer;
  /** Undefined once they are in doubt, which makes home send new ones. */
  keys: MemberKeys | undefined;
  #nonce: Buffer | undefined;

  constructor(io: DeviceIo<CrtState>) {
    this.io = io;
    this.sek = sekOf(io.key, io.group.gid);
    this.keys = keysIn(io.state);
  }

  /** Starts a run. */
  claim(): Claim {
    const { io, keys } = this;
    this.#nonce = io.repaired("own-key") || !keys ? io.random(16) : undefined;
    return { imsi: io.imsi, slot: io.group.slot, epoch: keys?.epoch ?? 0, nonce: this.#nonce };
  }

  /** Brings GK up to date, and checks MAC_MME with it. */
  accept(challenge: { rand: Buffer; macMme: Buffer; news: News }, sealedKeys?: Buffer): Accepted | undefined {
    const { io, sek } = this;
    const nonce = this.#nonce;
    const run = { rand: challenge.rand, snId: io.snId, nonce };
    const keys = sealedKeys ? openKeys(sek, run, sealedKeys) : this.keys && catchUp(this.keys, challenge.news);
    if (!keys || !equal(challenge.macMme, macMmeOf(keys.gk, run))) return undefined;
    return { run, keys, proof: proofOf(io, sek, keys.pn, run) };
  }

  /** Section 4.4. Undefined if the serving node's joining left this member behind. */
  finish(
    { run, keys }: Accepted,
    serving: { leaf: number; news: News },
    leader: number,
    sqn: number = this.io.state.sqn,
  ): DeviceOutcome | undefined {
    const { io } = this;
    const latest = catchUp(keys, serving.news);
    const ownKey = io.repaired("own-key") ? ownKeyOf(this.sek, keys.gk, run) : undefined;
    const kasme = latest && kasmeOf(latest, serving.leaf, run.rand, ownKey);
    const confirmed = (): void => {
      io.state = stateOf(latest, sqn);
    };
    return kasme && { kasme, leader, confirmed };
  }
}
