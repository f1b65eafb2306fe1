import { z } from "zod";
import { MusterError } from "../../core/errors.ts";
import { equal } from "../../crypto/bytes.ts";
import { type GroupIo, type Handler, type HomeIo, handle } from "../protocol.ts";
import { groupKeys } from "./group-key.ts";
import {
  AMF,
  type Claim,
  groupMacOf,
  groupXmacOf,
  kasmeOf,
  macHssOf,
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
import {
  type Answer,
  Cause,
  type Gav,
  GroupAuthentication,
  ImsiLookup,
  PART,
  type Refusal,
  type Request,
  sizeOf,
} from "./messages.ts";
import { byBlock, resolve } from "./resolve.ts";
import { advance, changeRoll, tagOf } from "./roll.ts";

export const settings = z.object({
  windowSeconds: z
    .int()
    .min(1)
    .max(86_400)
    .default(300)
    .describe("how far a leader's timestamp may be from home's clock"),
});
export type GslSettings = z.infer<typeof settings>;

export const tightens = (before: GslSettings, after: GslSettings): boolean =>
  after.windowSeconds < before.windowSeconds;

type Io = GroupIo<GslSettings>;

/** A member that home knows, with the MAC that it should have sent and the group key that it holds. */
interface Known extends Claim {
  place: number;
  slot: number;
  secrets: Secrets;
  mac: Buffer;
  kg: Buffer;
}

const declined = (cause: string): MusterError => new MusterError("authentication-failed", cause);

/** Step 7's new identifiers. Returns the members whose claim was a replay. */
async function rollIdentifiers(io: Io, proved: readonly Known[], randHss: Buffer): Promise<Set<Known>> {
  const { kg, idG } = await groupKeys(io);
  const replays = byBlock(proved, ({ slot }) => slot).map(([block, members]) => {
    const issue = { tid: tidOf(kg, idG, randHss, block), randHss, kg };
    const tags = members.map(({ secrets }) => tagOf(tmsiOf(secrets, randHss)));
    return changeRoll(io, block, (roll): Known[] =>
      members.filter(({ slot, tmsi, ts }, at) => {
        const entry = roll.get(slot);
        return !entry || !advance(io, entry, tagOf(tmsi), ts, { issue, tag: tags[at] as number });
      }),
    );
  });
  return new Set((await Promise.all(replays)).flat());
}

/** Steps 6 and 7. */
async function vectorFor(io: Io, accepted: readonly Known[], randHss: Buffer, snId: Buffer, ts: number): Promise<Gav> {
  const { kg, idG } = await groupKeys(io);
  const tk = tkOf(kg, idG, randHss);
  const challenge = { randHss, tk, snId };
  const xmacs = accepted.map(({ secrets }) => xmacOf(secrets, randHss));
  const members = accepted.map((known, at) => ({
    slot: known.slot,
    kasme: kasmeOf(io, known.secrets, known, challenge),
    xmac: io.repaired("name-bad-member") ? xmacs[at] : undefined,
    proof: io.repaired("member-check") ? proofOf(io, known.secrets, known, challenge) : undefined,
    key: equal(known.kg, kg) ? undefined : wrapKey(known.secrets, randHss, kg),
  }));
  return { macHss: macHssOf(io, tk, randHss, AMF, ts), randHss, amf: AMF, xmacG: groupXmacOf(kg, xmacs), tk, members };
}

function checkRequest(home: HomeIo<GslSettings>, { authG, lai, macs }: Request): void {
  const size = sizeOf(authG);
  if (size > PART || authG.cohorts.length > size || (macs && macs.length !== size)) {
    throw new MusterError("malformed", `AUTH_G takes up to ${PART} members, no empty list, and one MAC for each`);
  }
  if (!lai.subarray(0, 3).equals(home.snId)) throw declined("the LAI is not in the network that asks");
}

/** Steps 5 to 7. */
async function groupAuthentication(home: HomeIo<GslSettings>, request: Request): Promise<Answer> {
  checkRequest(home, request);
  const { authG, ts, lai, macs } = request;
  const { group: io, leaderKg, claimants } = await resolve(home, authG);
  if (io && Math.abs(home.now() - ts) > io.settings.windowSeconds * 1000) {
    throw declined(`the leader's timestamp is more than ${io.settings.windowSeconds} s from home's clock`);
  }
  const idG = io && (await groupKeys(io)).idG;
  const refused: Refusal[] = [];
  const proved: Known[] = [];
  for (const { place, tmsi, nonce, seat, member } of claimants) {
    if (!seat || !member || !idG) {
      refused.push({ place, cause: seat ? Cause.notMember : Cause.unknownTmsi, slot: seat?.slot });
      continue;
    }
    const { slot, issue } = seat;
    const secrets = secretsOf(member, idG);
    const mac = macOf(home, secrets, { ts, tmsi, nonce });
    if (macs && !equal(macs[place] as Buffer, mac)) refused.push({ place, cause: Cause.wrongMac, slot });
    else proved.push({ place, slot, ts, tmsi, nonce, secrets, mac, kg: issue.kg });
  }

  const gid = io?.group.gid;
  const aggregated = macs ?? (refused.length === 0 ? proved.map(({ mac }) => mac) : undefined);
  const genuine = io && leaderKg && aggregated && equal(authG.macG, groupMacOf(leaderKg, aggregated, lai));
  if (!home.repaired("name-bad-member") && (!genuine || refused.length > 0)) {
    throw declined("MAC_G is wrong, or an identifier is unknown");
  }
  if (!genuine) return leaderKg && !macs ? { itemise: true, refused: [] } : { gid, itemise: false, refused };

  const randHss = home.random(16);
  const replays = await rollIdentifiers(io, proved, randHss);
  for (const { place, slot } of replays) refused.push({ place, cause: Cause.replay, slot });
  const accepted = proved.filter((known) => !replays.has(known));
  const gav = accepted.length > 0 ? await vectorFor(io, accepted, randHss, home.snId, ts) : undefined;
  return { gid, itemise: false, refused, gav };
}

export const handlers: Handler<GslSettings>[] = [
  handle(GroupAuthentication, groupAuthentication),
  handle(ImsiLookup, async (home: HomeIo<GslSettings>, { gid, slot }): Promise<{ imsi: string }> => {
    const { imsi } = await (await home.group(gid)).member(slot);
    return { imsi };
  }),
];
