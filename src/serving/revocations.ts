import { MusterError } from "../core/errors.ts";
import type { Protocol, ServingOutcome } from "../protocols/protocol.ts";
import type { Rosters } from "../visited/rosters.ts";
import type { SessionReporter } from "./reporter.ts";
import type { SessionTable } from "./sessions.ts";

interface Parts {
  rosters: Rosters;
  sessions: SessionTable;
  reporter: SessionReporter;
}

/** Keeps out, and puts out, whoever home says is out. It is the same for every protocol. */
export class Revocations {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Throws if the grant that proved this member no longer counts. */
  check({ vocabulary: { id } }: Protocol, { identity: { group }, revision = 0 }: ServingOutcome): void {
    if (!group) return;
    const { rosters } = this.#parts;
    rosters.watch(group.gid, revision);
    if (rosters.bars(id, group.gid, group.slot, revision)) {
      throw new MusterError("unknown-subscriber", "home has removed the member, or no longer allows it here");
    }
    if (rosters.isVoid(id, group.gid, revision, group.slot)) {
      throw new MusterError("busy", "home voided the grant during the attach");
    }
  }

  /** After a roster. */
  expel(gid: number): void {
    const { rosters, sessions } = this.#parts;
    for (const session of sessions.ofGroup(gid)) {
      const { protocolId, revision } = session;
      const slot = session.identity.group?.slot as number;
      if (rosters.bars(protocolId, gid, slot, revision)) session.detach();
      else if (rosters.isVoid(protocolId, gid, revision, slot)) session.end({ reattach: true });
    }
  }

  /** A CLR, for a session under the standard. */
  cancel(imsi: string, { moved, reattach }: { moved: boolean; reattach: boolean }): void {
    const session = this.#parts.sessions.ofImsi(imsi);
    if (session && moved && this.#parts.reporter.owes(imsi)) {
      throw new MusterError("busy", "the device has attached here again, which home has yet to hear of");
    }
    session?.end({ reattach });
  }
}
