import type { Role } from "../../core/task.ts";
import { pack, u48, unpack } from "../../wire/fields.ts";
import type { DeviceOutcome } from "../protocol.ts";
import { type Follower, inGroup, type Leader } from "../shared/leader.ts";
import { lead } from "./lead.ts";
import { type Derived, GroupMember, type Io, refusedByHome } from "./member.ts";
import { Finished, hello, MemberChallenge, MemberRefused, MemberResponse } from "./messages.ts";

const TS_BYTES = 6;

function* follow(member: GroupMember, follower: Follower): Role<DeviceOutcome> {
  let derived: Derived | undefined;
  for (;;) {
    const heard = yield* follower.receive(MemberChallenge, MemberRefused, Finished);
    if (heard.type === "MemberRefused") throw heard.byHome ? refusedByHome() : follower.leftOut();
    if (heard.type === "Finished") {
      // 12.
      if (!derived) throw follower.leftOut();
      return member.outcome(derived, follower.leader);
    }
    // 10.
    if (derived) continue;
    derived = member.derive(heard);
    if (derived) follower.send(MemberResponse, { xmac: derived.xmac });
  }
}

export function* attach(io: Io): Role<DeviceOutcome> {
  const member = new GroupMember(io);
  // After a refresh, what has queued up belongs to runs that are over.
  yield* io.local.receive(0);
  return yield* inGroup(io, {
    invitation: (): Buffer => pack(u48, Math.floor(io.now())),
    hello: (ts: Buffer): Buffer =>
      ts.length === TS_BYTES ? pack(hello, member.hello(unpack(u48, ts))) : Buffer.alloc(0),
    lead: (leader: Leader): Role<DeviceOutcome> => lead(io, member, leader),
    follow: (follower: Follower): Role<DeviceOutcome> => follow(member, follower),
  });
}
