import { type ErrorCode, MusterError } from "../../core/errors.ts";
import { all, type Role } from "../../core/task.ts";
import { equal } from "../../crypto/bytes.ts";
import type { Identity, Membership, ServingContext, ServingIo } from "../protocol.ts";
import { type Verified, verify } from "../shared/verified.ts";
import { macMmeOf } from "./keys.ts";
import {
  type Answer,
  type AuthG,
  type AuthMme,
  Cause,
  type Gav,
  GroupAuthentication,
  GroupChallenge,
  GroupIdentity,
  GroupIdentityRequest,
  GroupResponse,
  GroupResult,
  ImsiLookup,
  ItemsRequest,
  MAX_PARTS,
  MacItems,
  PART,
  sizeOf,
  XmacItems,
} from "./messages.ts";

const REFUSALS: Record<number, [ErrorCode, string]> = {
  [Cause.unknownTmsi]: ["stale-credentials", "home does not know the member's TID and TMSI"],
  [Cause.notMember]: ["unknown-subscriber", "the member has left the group, or is disabled"],
  [Cause.wrongMac]: ["authentication-failed", "the member's MAC is wrong"],
  [Cause.replay]: ["authentication-failed", "the member's MAC has been used before"],
};

const identityOf = (gid: number | undefined, slot: number | undefined): Identity =>
  gid === undefined || slot === undefined ? {} : { group: { gid, slot } };

/** Steps 4 to 7. The members' own MACs travel only after their aggregate has failed. */
function* askHome(io: ServingIo, ts: number, parts: AuthG[]): Role<Answer[]> {
  const ask = (authG: AuthG, macs?: Buffer[]): Role<Answer> =>
    io.askHome(GroupAuthentication, { authG, ts, lai: io.lai, macs });
  const requests = parts.map((part) => ask(part));
  // As published, the leader's part ends the TID that the other parts need.
  const others = io.repaired("keep-identifiers") ? [] : yield* all(requests.splice(1));
  const answers = [...(yield* all(requests)), ...others];
  if (!answers.some(({ itemise }) => itemise)) return answers;
  io.send(ItemsRequest, { step: 3 });
  const items = yield* io.receive(MacItems);
  return yield* all(
    parts.map(function* (part: AuthG, at: number): Role<Answer> {
      const answer = answers[at] as Answer;
      return answer.itemise ? yield* ask(part, items.parts[at] ?? []) : answer;
    }),
  );
}

/** Step 8. */
function authMmeOf(io: ServingIo, gav: Gav): AuthMme {
  const randMme = io.random(16);
  return { ...gav, randMme, macMme: macMmeOf(gav.tk, gav.macHss, randMme) };
}

/** Step 12. Admits the members that proved themselves, and returns the places of the rest. */
function* admit(io: ServingIo, answers: readonly Answer[]): Role<number[]> {
  const { xmacG } = yield* io.receive(GroupResponse);
  const given = (part: number): Buffer => xmacG[part] ?? Buffer.alloc(0);
  let xmacs: (Buffer | undefined)[] | undefined;
  if (io.repaired("name-bad-member") && answers.some(({ gav }, part) => gav && !equal(given(part), gav.xmacG))) {
    io.send(ItemsRequest, { step: 11 });
    ({ xmacs } = yield* io.receive(XmacItems));
  }
  const aggregates = answers.map(({ gav }, part) =>
    gav && !xmacs ? verify("XMAC_G", given(part), gav.xmacG) : undefined,
  );
  const failed: number[] = [];
  let place = 0;
  for (const [part, { gid, gav }] of answers.entries()) {
    for (const { slot, kasme, xmac } of gav?.members ?? []) {
      const identity = identityOf(gid, slot);
      try {
        io.admit({ identity, kasme, verified: aggregates[part] ?? verifyXmac(xmacs?.[place], xmac) });
      } catch (error) {
        if (!(error instanceof MusterError)) throw error;
        io.refuse(identity, error);
        failed.push(place);
      }
      place++;
    }
  }
  return failed;
}

function verifyXmac(received: Buffer | undefined, expected: Buffer | undefined): Verified {
  if (!received || !expected) throw new MusterError("timeout", "the member did not answer its leader");
  return verify("the member's XMAC", received, expected);
}

export function* authenticate(io: ServingIo, { run }: { run: number }): Role<undefined> {
  // 2, 3.
  io.send(GroupIdentityRequest, { run });
  const { ts, parts } = yield* io.receive(GroupIdentity);
  if (parts.length === 0 || parts.length > MAX_PARTS || parts.map(sizeOf).some((size) => size < 1 || size > PART)) {
    throw new MusterError("limit-exceeded", `a run has 1 to ${MAX_PARTS} parts of 1 to ${PART} members`);
  }
  // 4 to 7.
  const answers = yield* askHome(io, ts, parts);
  for (const { gid, refused } of answers) {
    for (const { slot, cause } of refused) {
      const [code, message] = REFUSALS[cause] ?? ["rejected", `home refused the member, cause ${cause}`];
      io.refuse(identityOf(gid, slot), new MusterError(code, message));
    }
  }
  const refused = answers.map((answer) => answer.refused.map(({ place }) => place));
  const { gid, gav } = answers[0] as Answer;
  const leaders = refused[0] as number[];
  if (!gav && !leaders.includes(0)) {
    io.refuse({}, new MusterError("authentication-failed", "MAC_G is wrong: the leader has another group key or LAI"));
    leaders.push(0);
  }
  // A leader that home refused cannot go on, but can tell the members that must renew their identifiers.
  if (leaders.includes(0)) {
    io.send(GroupChallenge, { parts: refused.map((places) => ({ refused: places })) });
    return undefined;
  }
  io.claims(identityOf(gid, gav?.members[0]?.slot));
  // 8.
  io.send(GroupChallenge, {
    parts: answers.map(({ gav }, at) => ({ refused: refused[at] as number[], authMme: gav && authMmeOf(io, gav) })),
  });
  // 11, 12.
  io.send(GroupResult, { failed: yield* admit(io, answers) });
  return undefined;
}

export function* lookupImsi(context: ServingContext, member: Membership): Role<string> {
  return (yield* context.askHome(ImsiLookup, member)).imsi;
}
