import { hasCode, MusterError } from "../../core/errors.ts";
import { extended } from "../../core/extended.ts";
import type { Role } from "../../core/task.ts";
import { equal } from "../../crypto/bytes.ts";
import { u48, unpack } from "../../wire/fields.ts";
import type { DeviceOutcome } from "../protocol.ts";
import type { Leader } from "../shared/leader.ts";
import { groupMacOf, groupXmacOf, macHssOf, macMmeOf, tkOf } from "./keys.ts";
import { type Derived, type GroupMember, type Io, refusedByHome } from "./member.ts";
import {
  AccessRequest,
  type AuthG,
  type AuthMme,
  Finished,
  GroupChallenge,
  GroupIdentity,
  GroupIdentityRequest,
  GroupResponse,
  GroupResult,
  type Hello,
  hello,
  ItemsRequest,
  MAX_PARTS,
  MacItems,
  MemberChallenge,
  MemberRefused,
  MemberResponse,
  PART,
  XmacItems,
} from "./messages.ts";

type Present = Hello & { address: number };

/** One part of the run, after home's answer. */
interface Answered {
  accepted: Present[];
  refused: Present[];
  authMme: AuthMme | undefined;
}

/** The leader comes first, and members that hold one TID stand together. */
function partsOf(own: Present, leader: Leader): Present[][] {
  const cohorts = new Map([[own.tid.toString("latin1"), [own]]]);
  for (const [address, said] of leader.members) {
    try {
      const present = extended(unpack(hello, said), { address });
      const tid = present.tid.toString("latin1");
      if (!cohorts.get(tid)?.push(present)) cohorts.set(tid, [present]);
    } catch (error) {
      if (!hasCode(error, "malformed")) throw error;
    }
  }
  const everyone = [...cohorts.values()].flat();
  const length = Math.min(Math.ceil(everyone.length / PART), MAX_PARTS);
  return Array.from({ length }, (_, part) => everyone.slice(part * PART, (part + 1) * PART));
}

const macsOf = (part: readonly Present[]): Buffer[] => part.map(({ mac }) => mac);

function authGOf(io: Io, part: readonly Present[]): AuthG {
  const { tid, kg } = io.state;
  const cohorts: AuthG["cohorts"] = [];
  for (const member of part) {
    const last = cohorts.at(-1);
    if (last && member.tid.equals(last.tid ?? tid)) last.members.push(member);
    else cohorts.push({ tid: member.tid.equals(tid) ? undefined : member.tid, members: [member] });
  }
  return { tid, cohorts, macG: groupMacOf(kg, macsOf(part), io.lai) };
}

/** Step 9. Undefined unless the leader's own challenge and every AUTH_MME are genuine. */
function checkNetwork(io: Io, member: GroupMember, ts: number, answers: readonly Answered[]): Derived | undefined {
  const first = answers[0]?.authMme;
  const own = first && member.derive({ randHss: first.randHss, ...first.members[0] });
  if (!own) return undefined;
  const genuine = answers.every(({ accepted, authMme }): boolean => {
    if (accepted.length !== (authMme?.members.length ?? 0)) return false;
    if (!authMme) return true;
    const { randHss, amf, macHss, randMme, macMme } = authMme;
    const tk = authMme === first ? own.tk : tkOf(own.kg, io.state.idG, randHss);
    return equal(macHss, macHssOf(io, tk, randHss, amf, ts)) && equal(macMme, macMmeOf(tk, macHss, randMme));
  });
  return genuine ? own : undefined;
}

/** Steps 3 to 9, on the radio link. A challenge that is not genuine is passed over: the real one may follow. */
function* identify(io: Io, member: GroupMember, ts: number, parts: Present[][]): Role<[Derived, Answered[]]> {
  io.send(GroupIdentity, { ts, parts: parts.map((part) => authGOf(io, part)) });
  for (;;) {
    const heard = yield* io.receive(GroupChallenge, ItemsRequest);
    if (heard.type === "ItemsRequest") {
      io.send(MacItems, { parts: parts.map(macsOf) });
      continue;
    }
    const answers = parts.map((part, at): Answered => {
      const places = new Set(heard.parts[at]?.refused);
      const refused = part.filter((_, place) => places.has(place));
      return { accepted: part.filter((_, place) => !places.has(place)), refused, authMme: heard.parts[at]?.authMme };
    });
    const ownRefused = heard.parts[0]?.refused.includes(0);
    const own = ownRefused ? undefined : checkNetwork(io, member, ts, answers);
    if (!own && !ownRefused) continue;
    for (const { address } of answers.flatMap(({ refused }) => refused)) {
      if (address !== io.local.address) io.local.send(address, MemberRefused, { byHome: true });
    }
    if (!own) throw refusedByHome();
    return [own, answers];
  }
}

/** Steps 9 and 10, on the local link: each accepted member's XMAC, or undefined where it stayed silent. */
function* gatherXmacs(io: Io, leader: Leader, own: Derived, answers: Answered[]): Role<(Buffer | undefined)[][]> {
  const asked: number[] = [];
  for (const { accepted, authMme } of answers) {
    for (const [at, { address }] of accepted.entries()) {
      if (!authMme || address === io.local.address) continue;
      io.local.send(address, MemberChallenge, { randHss: authMme.randHss, ...authMme.members[at] });
      asked.push(address);
    }
  }
  const replies = yield* leader.collect(asked, MemberResponse);
  return answers.map(({ accepted }) =>
    accepted.map(({ address }) => (address === io.local.address ? own.xmac : replies.get(address)?.xmac)),
  );
}

function* steps(io: Io, member: GroupMember, leader: Leader): Role<DeviceOutcome> {
  const { address } = io.local;
  // 1, 2.
  const run = io.random(4).readUInt32BE(0);
  io.send(AccessRequest, { run });
  while ((yield* io.receive(GroupIdentityRequest)).run !== run);
  // 3 to 10.
  const ts = unpack(u48, leader.invitation);
  const [own, answers] = yield* identify(io, member, ts, partsOf({ ...member.hello(ts), address }, leader));
  const xmacs = yield* gatherXmacs(io, leader, own, answers);
  // 11.
  const given = xmacs.map((part) => part.filter((xmac) => xmac !== undefined));
  io.send(GroupResponse, { xmacG: given.map((part) => groupXmacOf(own.kg, part)) });
  let result = yield* io.receive(GroupResult, ItemsRequest);
  while (result.type === "ItemsRequest") {
    io.send(XmacItems, { xmacs: xmacs.flat() });
    result = yield* io.receive(GroupResult, ItemsRequest);
  }
  // 12.
  const accepted = answers.flatMap((answer) => answer.accepted);
  for (const at of new Set(result.failed)) {
    const failed = at > 0 && accepted[at];
    if (failed) io.local.send(failed.address, MemberRefused, { byHome: false });
  }
  io.local.broadcast(Finished, {});
  if (result.failed.includes(0))
    throw new MusterError("authentication-failed", "the network refused the leader's XMAC");
  return member.outcome(own, address);
}

export function* lead(io: Io, member: GroupMember, leader: Leader): Role<DeviceOutcome> {
  try {
    return yield* steps(io, member, leader);
  } catch (error) {
    // The group is gone, or as published its one aggregate failed. Another leader would fare no better.
    const aggregateFailed = hasCode(error, "authentication-failed") && !io.repaired("name-bad-member");
    if (aggregateFailed || hasCode(error, "unknown-subscriber")) io.local.broadcast(MemberRefused, { byHome: true });
    throw error;
  }
}
