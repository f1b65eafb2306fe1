import { randomFraction } from "../../core/env.ts";
import { type ErrorCode, hasCode, MusterError } from "../../core/errors.ts";
import { during, type Role } from "../../core/task.ts";
import { bytes, u8, u32, u48 } from "../../wire/fields.ts";
import type { OneOf } from "../../wire/nas/conversation.ts";
import type { NasMessage } from "../../wire/nas/message.ts";
import { common } from "../../wire/vocabulary.ts";
import type { DeviceIo, DeviceOutcome } from "../protocol.ts";

/** A candidate repeats its call more often than the shortest back-off, so a latecomer joins and does not compete. */
const CALL_MS = 50;
const BACKOFF_MIN_MS = 60;
const BACKOFF_SPREAD_MS = 120;
/** The roll call ends when no one has answered for this long, and in any case after the second figure. */
const QUIET_MS = 150;
const GATHER_MS = 2000;
const COLLECT_MS = 1000;
const BEAT_MS = 1000;
const LOST_MS = 5000;
const MAX_ELECTIONS = 5;

const Call = common.message(16, "Call", { gid: u32, round: u48, invitation: bytes });
const Present = common.message(17, "Present", { round: u48, hello: bytes });
const Beat = common.message(18, "Beat", {});
const Dismiss = common.message(19, "Dismiss", { cause: u8 });

/** Failures that would meet any other leader too. Dismiss gives one by its place here, from 1; 0 calls an election. */
const GROUP_FAILURES: readonly ErrorCode[] = ["not-allowed", "busy", "home-unreachable"];

type Io = DeviceIo<unknown>;
type Heard<M extends readonly NasMessage[]> = OneOf<M> & { from: number };
type CallHeard = Heard<[typeof Call]>;

/** Thrown inside a member's role to start a new election. */
class LeaderLost extends MusterError {
  constructor() {
    super("timeout", "the group's leader was lost");
  }
}

/** Like `local.receive`, but deaf to the calls of other groups that share the link. */
function* hear<M extends readonly NasMessage[]>(io: Io, ms: number, ...expected: M): Role<Heard<M> | undefined> {
  for (const deadline = io.now() + ms; ; ) {
    const heard = yield* io.local.receive(deadline - io.now(), ...expected);
    const call = heard as CallHeard | undefined;
    if (call?.type !== "Call" || call.gid === io.group.gid) return heard;
  }
}

export class Leader {
  readonly invitation: Buffer;
  /** What each member said at the roll call, by its local address. The leader is not among them. */
  readonly members: ReadonlyMap<number, Buffer>;
  readonly #io: Io;

  constructor(io: Io, invitation: Buffer, members: ReadonlyMap<number, Buffer>) {
    this.#io = io;
    this.invitation = invitation;
    this.members = members;
  }

  /** The first reply of each of these members. It goes on without those that stay silent. */
  *collect<M extends readonly NasMessage[]>(from: Iterable<number>, ...expected: M): Role<Map<number, OneOf<M>>> {
    const waiting = new Set(from);
    const replies = new Map<number, OneOf<M>>();
    for (let deadline = this.#io.now() + COLLECT_MS; waiting.size > 0; ) {
      const reply = yield* this.#io.local.receive(deadline - this.#io.now(), ...expected);
      if (!reply) break;
      if (!waiting.delete(reply.from)) continue;
      replies.set(reply.from, reply);
      deadline = this.#io.now() + COLLECT_MS;
    }
    return replies;
  }
}

export class Follower {
  /** The leader's local address, and what it sent with its call. Both are final after the first `receive`. */
  leader = 0;
  invitation: Buffer = Buffer.alloc(0);
  #round = 0;
  #settled = false;
  readonly #io: Io;
  readonly #hello: (invitation: Buffer) => Buffer;

  constructor(io: Io, hello: (invitation: Buffer) => Buffer, call: CallHeard) {
    this.#io = io;
    this.#hello = hello;
    this.#answer(call);
  }

  send<T>(message: NasMessage<string, T>, fields: T): void {
    this.#io.local.send(this.leader, message, fields);
  }

  /** The leader's next message of these kinds. If it falls silent or gives up, the role ends and another is elected. */
  *receive<M extends readonly NasMessage[]>(...expected: M): Role<OneOf<M>> {
    const io = this.#io;
    for (let deadline = io.now() + LOST_MS; ; ) {
      const heard = yield* hear(io, deadline - io.now(), Call, Beat, Dismiss, ...(expected as unknown as []));
      if (!heard) throw new LeaderLost();
      if (heard.type === "Call" && heard.round < this.#round && !this.#settled) this.#answer(heard);
      if (heard.from !== this.leader) continue;
      // It has started again, after a restart or a Dismiss that was lost.
      if (heard.type === "Call" && heard.round !== this.#round) throw new LeaderLost();
      deadline = io.now() + LOST_MS;
      if (heard.type === "Call") continue;
      this.#settled = true;
      if (heard.type === "Dismiss") {
        const code = GROUP_FAILURES[heard.cause - 1];
        throw code ? new MusterError(code, `the network refused the group's leader (${code})`) : new LeaderLost();
      }
      if (heard.type !== "Beat") return heard as OneOf<M>;
    }
  }

  /** Ends the role for a member that the leader's exchange left out, so that it takes part in the next. */
  leftOut(): Error {
    return new LeaderLost();
  }

  #answer({ from, round, invitation }: CallHeard): void {
    this.leader = from;
    this.#round = round;
    this.invitation = invitation;
    this.send(Present, { round, hello: this.#hello(invitation) });
  }
}

export interface GroupRoles {
  /** What a leader sends with its call, such as a timestamp. */
  invitation(): Buffer;
  /** What a member answers with. It may be asked again, for another leader's call. */
  hello(invitation: Buffer): Buffer;
  lead(leader: Leader): Role<DeviceOutcome>;
  follow(follower: Follower): Role<DeviceOutcome>;
}

/** Early values are exponentially rare, so that about one device goes first however many wake together. */
function backoffMs(io: Io): number {
  return BACKOFF_MIN_MS + BACKOFF_SPREAD_MS * Math.max(0, 1 + Math.log2(1 - randomFraction(io.random)) / 17);
}

/** Calls the roll. Of two candidates the one with the lower round, which begins with the time, goes on. */
function* gather(io: Io, invitation: Buffer): Role<Leader | CallHeard> {
  const start = io.now();
  const round = (Math.floor(start) % 2 ** 24) * 2 ** 24 + io.random(3).readUIntBE(0, 3);
  const members = new Map<number, Buffer>();
  let nextCall = start;
  for (let end = start + QUIET_MS; ; ) {
    if (io.now() >= nextCall && io.now() < end) {
      io.local.broadcast(Call, { gid: io.group.gid, round, invitation });
      nextCall = io.now() + CALL_MS;
    }
    const heard = yield* hear(io, Math.min(nextCall, end) - io.now(), Call, Present);
    if (heard?.type === "Call" && heard.round < round) return heard;
    if (heard?.type === "Present" && heard.round === round) {
      members.set(heard.from, heard.hello);
      end = Math.min(io.now() + QUIET_MS, start + GATHER_MS);
    }
    if (!heard && io.now() >= end) return new Leader(io, invitation, members);
  }
}

function* beat(io: Io): Role<void> {
  for (;;) {
    io.local.broadcast(Beat, {});
    yield* io.sleep(BEAT_MS);
  }
}

function* lead(io: Io, leader: Leader, roles: GroupRoles): Role<DeviceOutcome> {
  io.startRelaying();
  try {
    return yield* during(beat(io), roles.lead(leader));
  } catch (error) {
    io.local.broadcast(Dismiss, { cause: 1 + GROUP_FAILURES.findIndex((code) => hasCode(error, code)) });
    throw error;
  }
}

/** Elects a leader by random back-off among the members that are attaching, and plays this device's part. */
export function* inGroup(io: Io, roles: GroupRoles): Role<DeviceOutcome> {
  for (let election = 1; ; election++) {
    // Calls that queued up while the device was busy on the radio are long over.
    yield* io.local.receive(0);
    const elected = (yield* hear(io, backoffMs(io), Call)) ?? (yield* gather(io, roles.invitation()));
    if (elected instanceof Leader) return yield* lead(io, elected, roles);
    try {
      return yield* roles.follow(new Follower(io, roles.hello, elected));
    } catch (error) {
      if (!(error instanceof LeaderLost) || election === MAX_ELECTIONS) throw error;
    }
  }
}
