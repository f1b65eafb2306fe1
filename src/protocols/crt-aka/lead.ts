import { hasCode, MusterError } from "../../core/errors.ts";
import type { Role } from "../../core/task.ts";
import { equal } from "../../crypto/bytes.ts";
import { unpack } from "../../wire/fields.ts";
import { AuthenticationFailure, EmmCause } from "../../wire/nas/emm.ts";
import type { DeviceOutcome } from "../protocol.ts";
import type { Leader } from "../shared/leader.ts";
import {
  authOf,
  confirmationOf,
  lmkOf,
  mac1Of,
  openProof,
  openSqn,
  receiveSigned,
  resOf,
  signed,
  withSqn,
} from "./keys.ts";
import {
  Admitted,
  type Claim,
  Closed,
  claim,
  GroupAdmission,
  GroupAttachRequest,
  KeyUpdate,
  KeyUpdateAck,
  LeaderAuthRequest,
  LeaderAuthResponse,
  MAX_MEMBERS,
  MemberAuthRequest,
  MemberAuthResponse,
  MemberChallenge,
  MemberProof,
  MemberUpdate,
  type Proof,
  pagesOf,
  Refused,
} from "./messages.ts";
import { type Accepted, notGenuine, type Participant, refusal } from "./participant.ts";
import { isPrimeOf } from "./primes.ts";
import { pairwiseKey } from "./tree.ts";

/** One line of M.2. */
interface Entry {
  address: number;
  claim: Claim;
  unknown?: boolean;
  answered?: boolean;
  proof?: Proof | undefined;
}

/** The leader, then the others by slot. Of two that claim one slot, the second waits for the next election. */
function rollOf(self: Participant, leader: Leader): Entry[] {
  const own = { address: self.io.local.address, claim: self.claim() };
  const others = new Map<number, Entry>();
  for (const [address, hello] of leader.members) {
    if (others.size === MAX_MEMBERS - 1) break;
    try {
      const said = unpack(claim, hello);
      if (said.slot !== own.claim.slot && !others.has(said.slot)) others.set(said.slot, { address, claim: said });
    } catch (error) {
      if (!hasCode(error, "malformed")) throw error;
    }
  }
  return [own, ...[...others.values()].sort((a, b) => a.claim.slot - b.claim.slot)];
}

/** Passes on new keys until M.7 comes, and then tells those whom home does not know. */
function* awaitMemberRequest({ io }: Participant, lmk: Buffer, roll: readonly Entry[]): Role<void> {
  for (;;) {
    const message = yield* receiveSigned(io, lmk, KeyUpdate, MemberAuthRequest);
    if (message.type === "MemberAuthRequest") {
      for (const entry of message.unknown.flatMap((index) => roll[index] ?? [])) {
        entry.unknown = true;
        io.local.send(entry.address, Refused, { unknown: true });
      }
      return;
    }
    for (const { index, sealedKeys } of message.updates) {
      if (roll[index]) io.local.send(roll[index].address, MemberUpdate, { sealedKeys });
    }
    io.send(KeyUpdateAck, signed(lmk, KeyUpdateAck, { page: message.page }));
  }
}

function* collectProofs(leader: Leader, { keys, run }: Accepted, entries: readonly Entry[]): Role<void> {
  const addresses = entries.map(({ address }) => address);
  const replies = yield* leader.collect(addresses, MemberProof);
  for (const entry of entries) {
    const reply = replies.get(entry.address);
    if (!reply) continue;
    entry.answered = true;
    const sk = pairwiseKey(keys, reply.leaf, run.rand);
    const proof = sk && openProof(sk, reply.sealed);
    if (proof && equal(proof.mac1, mac1Of(proof.k, proof.auth1)) && isPrimeOf(entry.claim.slot, proof.pn)) {
      entry.proof = proof;
    }
  }
}

function aggregate(roll: readonly Entry[], sqn: number): { xcv: Buffer[]; auth: Buffer; missing: number[] } {
  const pages = pagesOf(roll).map((page) => page.flatMap(({ proof }) => proof ?? []));
  const tokens = pages.flat().map(({ auth1 }) => auth1);
  return {
    xcv: pages.map((proofs) => withSqn(confirmationOf(proofs), sqn)),
    auth: authOf(tokens, sqn),
    missing: roll.flatMap(({ proof, unknown }, index) => (proof || unknown ? [] : index)),
  };
}

export function* lead(self: Participant, leader: Leader): Role<DeviceOutcome> {
  const { io } = self;
  const roll = rollOf(self, leader);
  // M.2
  io.send(GroupAttachRequest, { gid: io.group.gid, members: roll.map((entry) => entry.claim) });
  // M.5
  const request = yield* io.receive(LeaderAuthRequest);
  const { rand, macMme, news } = request;
  const lmk = lmkOf(self.sek, rand);
  const accepted = self.accept(request, request.sealedKeys);
  const sqn = openSqn(lmk, request.sealedSqn);
  // Keys that were asked for come bound to a nonce, which shows freshness where SQN has gone back.
  if (!accepted || sqn === undefined || (self.keys && sqn <= io.state.sqn)) {
    io.send(AuthenticationFailure, { cause: EmmCause.macFailure });
    throw notGenuine();
  }
  // M.6
  io.send(LeaderAuthResponse, { res: resOf(lmk, rand) });
  // M.7
  yield* awaitMemberRequest(self, lmk, roll);
  io.local.broadcast(MemberChallenge, { rand, macMme, news, leaderLeaf: accepted.keys.leaf });
  // M.8
  if (isPrimeOf(io.group.slot, accepted.proof.pn)) (roll[0] as Entry).proof = accepted.proof;
  const asked = roll.slice(1).filter(({ unknown }) => !unknown);
  yield* collectProofs(leader, accepted, asked);
  // M.9
  io.send(MemberAuthResponse, signed(lmk, MemberAuthResponse, aggregate(roll, sqn)));
  const admission = yield* receiveSigned(io, lmk, GroupAdmission);
  const refused = new Set(admission.refused);
  for (const [index, { address, answered }] of roll.entries()) {
    if (!answered) continue;
    if (refused.has(index)) io.local.send(address, Refused, { unknown: false });
    else io.local.send(address, Admitted, admission);
  }
  io.local.broadcast(Closed, {});
  if (refused.has(0)) throw refusal(false);
  const outcome = self.finish(accepted, admission, io.local.address, sqn);
  if (!outcome) throw new MusterError("timeout", "the leader's place in the tree changed during the attach");
  return outcome;
}
