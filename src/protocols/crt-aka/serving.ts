import { hasCode, MusterError } from "../../core/errors.ts";
import { all, type Role } from "../../core/task.ts";
import { equal } from "../../crypto/bytes.ts";
import { AuthenticationFailure } from "../../wire/nas/emm.ts";
import type { Identity, ServingIo } from "../protocol.ts";
import { type Verified, verify } from "../shared/verified.ts";
import { remainders, toBigInt, toBytes } from "./crt.ts";
import { authOf, kasmeOf, macMmeOf, receiveSigned, signed, withSqn } from "./keys.ts";
import {
  type Claim,
  GroupAdmission,
  GroupData,
  Join,
  KeyUpdate,
  KeyUpdateAck,
  LeaderAuthRequest,
  LeaderAuthResponse,
  MAX_MEMBERS,
  MemberAuthRequest,
  MemberAuthResponse,
  type MemberInfo,
  PAGE,
  type Page,
  pagesOf,
} from "./messages.ts";
import { PRIME_BYTES } from "./primes.ts";
import { catchUp, type Keyring, type News, since } from "./tree.ts";

type Response = ReturnType<typeof MemberAuthResponse.decode>;
/** By index into M.2's list. Undefined for one that home does not know. */
type Verdicts = (Verified | MusterError | undefined)[];

const UPDATES_PER_MESSAGE = 250;

const changing = (): MusterError => new MusterError("busy", "the group changed during the attach");

/** M.3 and M.4, every page at once. */
function* askHome(io: ServingIo, gid: number, claims: readonly Claim[]): Role<[Page, ...Page[]]> {
  if (claims.length === 0 || claims.length > MAX_MEMBERS || new Set(claims.map((c) => c.slot)).size < claims.length) {
    throw new MusterError("malformed", `a leader lists 1 to ${MAX_MEMBERS} members, each once`);
  }
  const seed = io.random(16);
  const pages: Page[] = yield* all(
    pagesOf(claims).map((members, at) => io.askHome(GroupData, { gid, seed, leads: at === 0, members })),
  );
  if (pages.some(({ news }) => news.epoch !== pages[0]?.news.epoch)) throw changing();
  return pages as [Page, ...Page[]];
}

/** The leader's own came with M.5. The others' wait until it has proved itself. */
function* sendUpdates(io: ServingIo, lmk: Buffer, members: Page["members"]): Role<void> {
  const due = members.flatMap((info, index) =>
    info?.sealedKeys && index > 0 ? { index, sealedKeys: info.sealedKeys } : [],
  );
  for (const [page, updates] of pagesOf(due, UPDATES_PER_MESSAGE).entries()) {
    io.send(KeyUpdate, signed(lmk, KeyUpdate, { page, updates }));
    while ((yield* receiveSigned(io, lmk, KeyUpdateAck)).page !== page);
  }
}

function verdictOf(what: string, received: Buffer, expected: Buffer): Verified | MusterError {
  try {
    return verify(what, received, expected);
  } catch (error) {
    if (!hasCode(error, "authentication-failed")) throw error;
    return error;
  }
}

/** XCV modulo a member's prime is its K_i whatever the others sent, so each member can be judged alone. */
function judgeEach({ members, cv }: Page, xcv: Buffer): Verdicts {
  const primes = members.flatMap((info) => (info?.pn ? toBigInt(info.pn) : []));
  const residuesOf = (value: Buffer): Buffer[] =>
    remainders(toBigInt(value), primes).map((residue) => toBytes(residue, PRIME_BYTES));
  const received = residuesOf(xcv.subarray(0, PAGE * PRIME_BYTES));
  const verdicts = residuesOf(cv).map((k, at) => verdictOf("the member's K_i", received[at] as Buffer, k));
  let next = 0;
  return members.map((info) => info?.pn && verdicts[next++]);
}

function judge(io: ServingIo, pages: readonly Page[], response: Response, sqn: number): Verdicts {
  const xcvs = pages.map((_, at) => withSqn(response.xcv[at] ?? Buffer.alloc(0), sqn));
  const tokens = pages.map(({ xauth }) => xauth);
  const whole = verdictOf(
    "the group's XCV or AUTH",
    Buffer.concat([...xcvs, response.auth]),
    Buffer.concat([...pages.map(({ cv }) => cv), authOf(tokens, sqn)]),
  );
  if (!(whole instanceof MusterError)) return pages.flatMap(({ members }) => members.map((info) => info && whole));
  if (!io.repaired("find-culprit")) throw whole;
  const verdicts = pages.flatMap((page, at) => judgeEach(page, xcvs[at] as Buffer));
  const silent = new MusterError("timeout", "the member gave its leader no usable answer");
  for (const index of response.missing) if (verdicts[index] instanceof MusterError) verdicts[index] = silent;
  return verdicts;
}

/** The serving node is a member: it follows the steps as the devices do, and joins when it cannot. */
function* takeSeat(io: ServingIo, gid: number, { rand, macMme, news }: Page): Role<{ ring: Keyring; news: News }> {
  const key = `seat/${gid}`;
  const held = io.state.get<{ ring: Keyring; until: number }>(key);
  const ring = held && catchUp(held.ring, news);
  if (ring && equal(macMme, macMmeOf(ring.gk, { rand, snId: io.snId }))) {
    if (ring.epoch > held.ring.epoch) io.state.set(key, { ...held, ring }, held.until);
    return { ring, news: { epoch: news.epoch, steps: [] } };
  }
  const joined = yield* io.shared(key, function* (): Role<{ ring: Keyring; news: News }> {
    const askedAt = io.now();
    const { keyring, news, lifetimeSeconds } = yield* io.askHome(Join, { gid });
    const ring = { ...keyring, siblings: Buffer.from(keyring.siblings), gk: Buffer.from(keyring.gk) };
    const until = askedAt + lifetimeSeconds * 1000;
    io.state.set(key, { ring, until }, until);
    return { ring, news };
  });
  const steps = since(joined.news, news.epoch);
  if (!steps) throw changing();
  return { ring: joined.ring, news: steps };
}

export function* authenticate(io: ServingIo, request: { gid: number; members: Claim[] }): Role<undefined> {
  const { gid, members: claims } = request;
  const identityOf = (index: number): Identity => {
    const { imsi, slot } = claims[index] as Claim;
    return { imsi, group: { gid, slot } };
  };
  // M.2 to M.4
  if (claims.length > 0) io.claims(identityOf(0));
  const pages = yield* askHome(io, gid, claims);
  const [{ rand, macMme, news, leader }] = pages;
  const members = pages.flatMap((page) => page.members);
  if (!leader || members.length !== claims.length) throw new MusterError("malformed", "home's answer is incomplete");
  const { lmk, sqn, sealedSqn } = leader;
  // M.5, with only the steps that someone here has missed
  const oldest = claims.reduce((least, { epoch }) => (epoch < least && since(news, epoch) ? epoch : least), news.epoch);
  const { sealedKeys } = members[0] as MemberInfo;
  io.send(LeaderAuthRequest, { rand, macMme, news: since(news, oldest) as News, sealedSqn, sealedKeys });
  // M.6
  const reply = yield* io.receive(LeaderAuthResponse, AuthenticationFailure);
  if (reply.type === "AuthenticationFailure") {
    // A reject would meet the leader's next try.
    io.refuse(identityOf(0), new MusterError("authentication-failed", "the leader refused AUTN: the keys differ"));
    return undefined;
  }
  verify("RES", reply.res, leader.xres);
  // M.7
  yield* sendUpdates(io, lmk, members);
  const unknown = members.flatMap((info, index) => (info ? [] : index));
  const notMember = new MusterError("unknown-subscriber", `the device is not in group ${gid}`);
  for (const index of unknown) io.refuse(identityOf(index), notMember);
  io.send(MemberAuthRequest, signed(lmk, MemberAuthRequest, { unknown }));
  // M.9
  const verdicts = judge(io, pages, yield* receiveSigned(io, lmk, MemberAuthResponse), sqn);
  // Sections 4.3.1 and 4.4
  const seat = yield* takeSeat(io, gid, pages[0]);
  const refused: number[] = [];
  for (const [index, info] of members.entries()) {
    const verdict = verdicts[index];
    if (!info || !verdict) continue;
    if (verdict instanceof MusterError) {
      refused.push(index);
      io.refuse(identityOf(index), verdict);
      continue;
    }
    // There is no key with a member whose leaf was split to seat this node. It sees that too, and tries again.
    const kasme = kasmeOf(seat.ring, info.leaf, rand, info.ownKey);
    if (kasme) io.admit({ identity: identityOf(index), kasme, verified: verdict });
  }
  io.send(GroupAdmission, signed(lmk, GroupAdmission, { leaf: seat.ring.leaf, news: seat.news, refused }));
  return undefined;
}
