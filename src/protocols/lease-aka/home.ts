import { z } from "zod";
import { MusterError } from "../../core/errors.ts";
import { rootKey } from "../../crypto/algorithm.ts";
import { equal } from "../../crypto/bytes.ts";
import { prf128 } from "../../crypto/hash.ts";
import { seal } from "../../crypto/seal.ts";
import { pack } from "../../wire/fields.ts";
import { type GroupIo, type Handler, type HomeIo, handle } from "../protocol.ts";
import type { Member } from "../shared/group.ts";
import { coveredOf, fixedHandles, publicKeyOf, slotOf } from "../shared/handle.ts";
import { epochAt } from "../shared/leases/epoch.ts";
import { grantPages, pagesOf } from "../shared/leases/grants.ts";
import { PAGE_SLOTS } from "../shared/leases/page.ts";
import { clockSettings } from "../shared/leases/settings.ts";
import { makeTid, TID_SALT_BYTES } from "../shared/temporary-id.ts";
import { ASKING_BYTES, askingNonce, leaseKey, pidOf, recoveryKey, recoveryMac } from "./keys.ts";
import { Changes, type DeviceTerms, deviceTerms, fullTerms, Recovery, scheme, type Term } from "./messages.ts";

export const settings = z.object({
  x25519: z.boolean().default(false).describe("forward secrecy, for two X25519 operations at each end"),
  ...clockSettings,
});
export type LeaseSettings = z.infer<typeof settings>;

export const tightens = (before: LeaseSettings, after: LeaseSettings): boolean =>
  (after.x25519 && !before.x25519) || (after.clock && !before.clock) || after.maxJump < before.maxJump;

type Home = HomeIo<LeaseSettings>;
type Io = GroupIo<LeaseSettings>;

const HANDLE = "lease handle";

const idKeyOf = (io: Io, snId: Buffer, { epoch, seconds }: Term): Buffer =>
  prf128(io.group.secret, "lease identities", snId, epoch, seconds);

function presentTerm(io: Io): Term {
  const seconds = io.group.policy.grantSeconds;
  return { epoch: epochAt(io.now(), seconds), seconds, x25519: io.settings.x25519 };
}

export async function provision(io: Io, members: readonly Member[]): Promise<Required<DeviceTerms>[]> {
  const [handleOf, homeKey] = [fixedHandles(io, HANDLE), await publicKeyOf(io)];
  const { clock, maxJump } = io.settings;
  const [term, pages] = [presentTerm(io), Math.min(pagesOf(io), 255)];
  return members.map(({ slot }) => ({ term, pages, clock, maxJump, handle: handleOf(slot), homeKey }));
}

export const handlers: Handler<LeaseSettings>[] = [
  grantPages(scheme.Lease, { presentTerm, leaseKey, idKeyOf }),

  handle(Changes, async (home: Home, { gid, version }) => {
    const io = await home.group(gid);
    const steps = version < io.group.version ? (await io.history()).slice(version) : [];
    const joined = steps.flatMap(({ kind, seats }) => (kind === "join" ? seats : []));
    const changed = new Set(joined.map(({ slot }) => Math.floor(slot / PAGE_SLOTS)));
    return { term: presentTerm(io), version: io.group.version, pages: pagesOf(io), changed: [...changed] };
  }),

  handle(Recovery, async (home: Home, request) => {
    const { gid, nonce, mac } = request;
    const io = await home.group(gid);
    const seat = await slotOf(io, HANDLE, request);
    if (!seat) throw new MusterError("unknown-subscriber", "the recovery handle is not one of this group's");
    const member = await io.member(seat.slot);
    const { slot } = member;
    const root = rootKey(member.key);
    if (!equal(mac, recoveryMac(root, gid, home.snId, coveredOf(request, seat.concealed)))) return { slot };
    const [terms] = (await provision(io, [member])) as [Required<DeviceTerms>];
    const id = makeTid(idKeyOf(io, home.snId, terms.term), slot, io.random(TID_SALT_BYTES));
    // A released device cannot read the longer answer.
    const full = seat.concealed || equal(nonce, askingNonce(root, nonce.subarray(0, ASKING_BYTES)));
    const plain = full ? pack(fullTerms, { ...terms, id }) : pack(deviceTerms, terms);
    const sealed = seal(recoveryKey(root, nonce), io.random(12), plain, "lease recovery");
    return { slot, accepted: { term: terms.term, pid: pidOf(leaseKey(root, gid, home.snId, terms.term)), sealed } };
  }),
];
