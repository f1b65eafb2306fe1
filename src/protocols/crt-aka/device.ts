import { hasCode } from "../../core/errors.ts";
import type { Role } from "../../core/task.ts";
import { pack } from "../../wire/fields.ts";
import type { DeviceIo, DeviceOutcome } from "../protocol.ts";
import { type Follower, type GroupRoles, inGroup } from "../shared/leader.ts";
import { sealProof } from "./keys.ts";
import { lead } from "./lead.ts";
import { Admitted, Closed, claim, MemberChallenge, MemberProof, MemberUpdate, Refused } from "./messages.ts";
import { notGenuine, Participant, refusal } from "./participant.ts";
import type { CrtState } from "./state.ts";
import { pairwiseKey } from "./tree.ts";

function* follow(self: Participant, follower: Follower): Role<DeviceOutcome> {
  // M.5 and M.7, after new keys if the member needs them
  let sealedKeys: Buffer | undefined;
  let heard = yield* follower.receive(MemberUpdate, MemberChallenge, Refused, Closed);
  while (heard.type === "MemberUpdate") {
    sealedKeys = heard.sealedKeys;
    heard = yield* follower.receive(MemberUpdate, MemberChallenge, Refused, Closed);
  }
  if (heard.type === "Refused") throw refusal(heard.unknown);
  if (heard.type === "Closed") throw follower.leftOut();
  const accepted = self.accept(heard, sealedKeys);
  if (!accepted) {
    self.keys = undefined;
    throw sealedKeys ? notGenuine() : follower.leftOut();
  }
  // M.8
  const sk = pairwiseKey(accepted.keys, heard.leaderLeaf, heard.rand);
  if (!sk) throw follower.leftOut();
  follower.send(MemberProof, { leaf: accepted.keys.leaf, sealed: sealProof(self.io, sk, accepted.proof) });
  const verdict = yield* follower.receive(Admitted, Refused, Closed);
  if (verdict.type === "Refused") throw refusal(verdict.unknown);
  const outcome = verdict.type === "Admitted" && self.finish(accepted, verdict, follower.leader);
  if (!outcome) throw follower.leftOut();
  return outcome;
}

export function* attach(io: DeviceIo<CrtState>): Role<DeviceOutcome> {
  const self = new Participant(io);
  const roles: GroupRoles = {
    invitation: (): Buffer => Buffer.alloc(0),
    hello: (): Buffer => pack(claim, self.claim()),
    lead: (leader): Role<DeviceOutcome> => lead(self, leader),
    follow: (follower): Role<DeviceOutcome> => follow(self, follower),
  };
  try {
    return yield* inGroup(io, roles);
  } catch (error) {
    if (!hasCode(error, "authentication-failed")) throw error;
  }
  // What the device holds may be at fault, as after home was restored from a backup. New keys settle that.
  self.keys = undefined;
  return yield* inGroup(io, roles);
}
