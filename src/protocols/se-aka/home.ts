import { z } from "zod";
import { hasCode, MusterError } from "../../core/errors.ts";
import { rootKey } from "../../crypto/algorithm.ts";
import { equal } from "../../crypto/bytes.ts";
import { prf, prf128 } from "../../crypto/hash.ts";
import { SuciKey, type SuciProfile } from "../../crypto/suci.ts";
import { decodeTbcd, isImsi } from "../../wire/identity.ts";
import { type GroupIo, type Handler, type HomeIo, handle } from "../protocol.ts";
import { type Cover, seatedSlots } from "../shared/cover.ts";
import type { Member } from "../shared/group.ts";
import { rangesOf } from "../shared/slots.ts";
import { makeTid, slotOfTid, TID_SALT_BYTES } from "../shared/temporary-id.ts";
import { verify } from "../shared/verified.ts";
import type { SeState } from "./device.ts";
import { groupKey, gtkOf, macG, seconds, svOf, wrapGk } from "./keys.ts";
import {
  AuthenticationData,
  type DataAnswer,
  type DataRequest,
  type Entry,
  type Granted,
  ImsiLookup,
  ListPage,
  Prefetch,
  Renew,
  SCHEMES,
  type Suci,
  type Terms,
  Verdict,
} from "./messages.ts";

export const settings = z.object({
  profile: z.enum(["A", "B"]).default("A").describe("SUCI profile in new credentials: A is X25519, B is P-256"),
  skewSeconds: z.int().min(60).max(86_400).default(300).describe("how far a device's clock may be from home's"),
});
export type SeSettings = z.infer<typeof settings>;

export const tightens = (before: SeSettings, after: SeSettings): boolean => after.skewSeconds < before.skewSeconds;

type Home = HomeIo<SeSettings>;
type Io = GroupIo<SeSettings>;

/** 36 bytes a member: a page stays far below the limit of a Diameter message. */
export const PAGE_SLOTS = 8192;
/** The separation bit of TS 33.401, and nothing else. */
const AMF = Buffer.of(0x80, 0);
const FIRST_SALT = Buffer.alloc(TID_SALT_BYTES);

const tidKeyOf = (io: Io): Buffer => prf128(io.group.secret, "se-aka TID key");
const boundTo = (home: Home): Buffer | undefined => (home.repaired("bound-grants") ? home.snId : undefined);

function suciKey(io: Io, profile: SuciProfile): Promise<SuciKey> {
  return io.memo(`suci/${profile}`, async () => new SuciKey(profile, prf(io.group.secret, "se-aka SUCI key", profile)));
}

/** Shows that home chose these terms for this network, so that no one gets a page under terms of their own. */
function ticketOf(home: Home, io: Io, { rHss, amf, version, notAfter }: Terms): Buffer {
  return prf128(io.group.secret, "se-aka page ticket", home.snId, rHss, amf, version, notAfter);
}

function requireLive(home: Home, io: Io, terms: Terms, ticket: Buffer): void {
  verify("the ticket of the grant", ticket, ticketOf(home, io, terms));
  if (boundTo(home) && seconds(io.now()) > terms.notAfter) {
    throw new MusterError("authentication-failed", "the grant has run out");
  }
}

function entriesOf(home: Home, io: Io, terms: Terms, members: readonly Member[]): Entry[] {
  const { gid, secret } = io.group;
  const gk = groupKey(secret, terms.version);
  const snId = boundTo(home);
  return members.map(({ slot, key }): Entry => {
    const root = rootKey(key);
    return { slot, sv: svOf(root, gid, terms, snId), wrappedGk: wrapGk(root, gid, terms.version, gk) };
  });
}

/** Either profile is read whatever the policy says now, since older credentials keep theirs. */
async function revealImsi(io: Io, { scheme, output }: Suci): Promise<string | undefined> {
  if (scheme !== SCHEMES.A && scheme !== SCHEMES.B) return undefined;
  const plaintext = (await suciKey(io, scheme === SCHEMES.A ? "A" : "B")).reveal(output);
  const imsi = plaintext && decodeTbcd(plaintext);
  return imsi && isImsi(imsi) ? imsi : undefined;
}

/** The member that the request names, or the answer that refuses it. */
async function identify(home: Home, io: Io, { tid, suci }: DataRequest): Promise<Member | DataAnswer> {
  const slot = tid && slotOfTid(tidKeyOf(io), tid);
  try {
    if (slot !== undefined) return await io.member(slot);
    const imsi = suci && (await revealImsi(io, suci));
    if (!imsi) return { verdict: Verdict.unknownIdentity };
    const { group, member } = await home.groupOf(imsi);
    if (group.group.gid === io.group.gid) return member;
  } catch (error) {
    if (!hasCode(error, "unknown-subscriber", "not-allowed", "malformed")) throw error;
  }
  return { verdict: Verdict.notMember, slot };
}

/** (a4) and (a5). */
async function authenticationData(home: Home, request: DataRequest): Promise<DataAnswer> {
  if (!request.lai.subarray(0, 3).equals(home.snId)) {
    throw new MusterError("not-allowed", "the location area is not in the network that asks");
  }
  const io = await home.group(request.gid);
  const member = await identify(home, io, request);
  if ("verdict" in member) return member;
  const { slot } = member;
  if (!equal(request.macG, macG(rootKey(member.key), request))) return { verdict: Verdict.wrongMac, slot };
  const now = seconds(io.now());
  const { skewSeconds } = io.settings;
  if (Math.abs(request.tG - now) > skewSeconds) return { verdict: Verdict.wrongTime, slot };

  return { verdict: Verdict.granted, slot, grant: await grantOf(home, io, request.suci && member) };
}

/** For the whole group, or for one member alone. */
async function grantOf(home: Home, io: Io, alone?: Member): Promise<Granted> {
  const { secret, version, slots, policy } = io.group;
  const snId = boundTo(home);
  const terms = {
    rHss: io.random(16),
    amf: AMF,
    version,
    notAfter: snId ? seconds(io.now()) + policy.grantSeconds + io.settings.skewSeconds : 0,
  };
  return {
    terms,
    gtk: gtkOf(groupKey(secret, version), terms, snId),
    tidKey: tidKeyOf(io),
    lifetimeSeconds: policy.grantSeconds,
    pages: alone ? 1 : Math.ceil(slots / PAGE_SLOTS),
    ticket: ticketOf(home, io, terms),
    entries: alone ? entriesOf(home, io, terms, [alone]) : await pageOf(home, io, terms, 0),
  };
}

async function pageOf(home: Home, io: Io, terms: Terms, page: number): Promise<Entry[]> {
  const members = await io.members(page * PAGE_SLOTS, (page + 1) * PAGE_SLOTS);
  // Whoever joined since the grant began must not get the group key of before.
  const since = terms.version < io.group.version ? await io.history() : [];
  const joins = since.filter(({ version, kind }) => version > terms.version && kind === "join");
  const late = new Set(joins.flatMap(({ seats }) => seats.map(({ slot }) => slot)));
  const covered = members.filter(({ slot }) => !late.has(slot));
  return entriesOf(home, io, terms, covered);
}

/** The node fetches the list's other pages at once. */
async function covers(
  { grant }: { grant?: Granted | undefined },
  { gid }: { gid: number },
  home: Home,
): Promise<Cover | undefined> {
  if (!grant) return undefined;
  const slots =
    grant.pages > 1
      ? await seatedSlots(await home.group(gid), { first: 0, end: grant.pages * PAGE_SLOTS })
      : rangesOf(grant.entries.map(({ slot }) => slot));
  return { slots, until: home.now() + grant.lifetimeSeconds * 1000 };
}

export const handlers: Handler<SeSettings>[] = [
  handle(AuthenticationData, authenticationData, covers),
  handle(ListPage, async (home: Home, { gid, terms, ticket, page }): Promise<{ entries: Entry[] }> => {
    const io = await home.group(gid);
    requireLive(home, io, terms, ticket);
    return { entries: page * PAGE_SLOTS < io.group.slots ? await pageOf(home, io, terms, page) : [] };
  }),
  handle(
    Renew,
    async (home: Home, { gid, terms, ticket }): Promise<{ grant: Granted }> => {
      const io = await home.group(gid);
      requireLive(home, io, terms, ticket);
      return { grant: await grantOf(home, io) };
    },
    covers,
  ),
  handle(
    Prefetch,
    async (home: Home, { gid }): Promise<{ grant: Granted }> => {
      return { grant: await grantOf(home, await home.group(gid)) };
    },
    covers,
  ),
  handle(ImsiLookup, async (home: Home, { gid, slot }): Promise<{ imsi: string }> => {
    const { imsi } = await (await home.group(gid)).member(slot);
    return { imsi };
  }),
];

export async function provision(io: Io, members: readonly Member[]): Promise<SeState[]> {
  const { secret, version } = io.group;
  const { profile } = io.settings;
  const shared = { gk: groupKey(secret, version), version, profile, homeKey: (await suciKey(io, profile)).publicKey };
  const tidKey = tidKeyOf(io);
  return members.map(({ slot }): SeState => ({ tid: makeTid(tidKey, slot, FIRST_SALT), ...shared }));
}
