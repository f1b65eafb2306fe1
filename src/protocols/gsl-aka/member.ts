import { MusterError } from "../../core/errors.ts";
import { extended } from "../../core/extended.ts";
import { equal } from "../../crypto/bytes.ts";
import type { DeviceIo, DeviceOutcome } from "../protocol.ts";
import {
  blockOf,
  type Claim,
  kasmeOf,
  macOf,
  proofOf,
  type Secrets,
  secretsOf,
  tidOf,
  tkOf,
  tmsiOf,
  wrapKey,
  xmacOf,
} from "./keys.ts";
import type { Hello, MemberChallenge } from "./messages.ts";

/** ID_G, K_G, TID and TMSI, 16 bytes each. */
export interface GslState {
  idG: Buffer;
  kg: Buffer;
  tid: Buffer;
  tmsi: Buffer;
  /** For how long the TID and TMSI may be shown, and when they first were. */
  showSeconds?: number;
  shownAt?: number;
}

export type Io = DeviceIo<GslState>;

/** What a member has after step 10. */
export interface Derived {
  kg: Buffer;
  tk: Buffer;
  randHss: Buffer;
  kasme: Buffer;
  xmac: Buffer;
}

export const refusedByHome = (): MusterError =>
  new MusterError("authentication-failed", "home does not accept the member's identifiers or its MAC");

/** What every device computes, whether it leads or not. */
export class GroupMember {
  #claim: Claim | undefined;
  readonly #io: Io;
  readonly #secrets: Secrets;

  constructor(io: Io) {
    const { idG, kg, tid, tmsi } = io.state;
    if (![idG, kg, tid, tmsi].every((value) => Buffer.isBuffer(value) && value.length === 16)) {
      throw new MusterError("stale-credentials", "the device's gsl-aka state is damaged");
    }
    const { shownAt = io.now(), showSeconds = Infinity } = io.state;
    if (Math.abs(io.now() - shownAt) > showSeconds * 1000 && io.repaired("expire-identifiers")) {
      throw new MusterError("stale-credentials", "the device's identifiers have been on show for too long");
    }
    this.#io = io;
    this.#secrets = secretsOf(io, idG);
  }

  /** Step 3. The timestamp comes over the local link, where anyone can repeat it, so the member adds a nonce. */
  hello(ts: number): Hello {
    const io = this.#io;
    const { tid, tmsi, shownAt } = io.state;
    if (shownAt === undefined) {
      io.state = extended(io.state, { shownAt: Math.floor(io.now()) });
      io.save();
    }
    const nonce = io.repaired("fresh-challenge") ? io.random(8) : undefined;
    this.#claim = { ts, tmsi, nonce };
    return { tid, tmsi, nonce, mac: macOf(io, this.#secrets, this.#claim) };
  }

  /** Step 10, for the latest `hello`. Undefined if the challenge is not home's. */
  derive({ randHss, proof, key }: Parameters<typeof MemberChallenge.encode>[0]): Derived | undefined {
    const io = this.#io;
    const secrets = this.#secrets;
    const claim = this.#claim;
    if (!claim) return undefined;
    const kg = key ? wrapKey(secrets, randHss, key) : io.state.kg;
    const tk = tkOf(kg, secrets.idG, randHss);
    const challenge = { randHss, tk, snId: io.snId };
    if (io.repaired("member-check") && !(proof && equal(proof, proofOf(io, secrets, claim, challenge)))) {
      return undefined;
    }
    return { kg, tk, randHss, kasme: kasmeOf(io, secrets, claim, challenge), xmac: xmacOf(secrets, randHss) };
  }

  /** The identifiers roll, and a new group key is kept, only once the network has proved K_ASME. */
  outcome({ kg, randHss, kasme }: Derived, leader: number): DeviceOutcome {
    const io = this.#io;
    const secrets = this.#secrets;
    const confirmed = (): void => {
      const tid = tidOf(kg, secrets.idG, randHss, blockOf(io.group.slot));
      const { shownAt: _, ...kept } = io.state;
      io.state = { ...kept, kg, tid, tmsi: tmsiOf(secrets, randHss) };
    };
    return { kasme, leader, confirmed };
  }
}
