import { z } from "zod";
import { MusterError } from "../../core/errors.ts";
import { rootKey } from "../../crypto/algorithm.ts";
import { equal } from "../../crypto/bytes.ts";
import { prf128 } from "../../crypto/hash.ts";
import { seal } from "../../crypto/seal.ts";
import { pack } from "../../wire/fields.ts";
import { type GroupIo, type Handler, type HomeIo, handle } from "../protocol.ts";
import type { Member } from "../shared/group.ts";
import { publicKeyOf, revealSlot } from "../shared/handle.ts";
import { epochAt } from "../shared/leases/epoch.ts";
import { grantPages } from "../shared/leases/grants.ts";
import { clockSettings } from "../shared/leases/settings.ts";
import { assignId, SALT_BYTES } from "./assigned-id.ts";
import { checkOf, leaseKey, RECOVERY_CONTEXT, recoveryKey, recoveryMac } from "./keys.ts";
import { Recovery, recovered, scheme, type Term } from "./messages.ts";
import { firstState, type Lease2State } from "./state.ts";

export const settings = z.object(clockSettings);
export type Lease2Settings = z.infer<typeof settings>;

type Io = GroupIo<Lease2Settings>;

async function presentTerm(io: Io): Promise<Term> {
  const seconds = io.group.policy.grantSeconds;
  const rekeys = async (): Promise<number> => (await io.history()).filter(({ kind }) => kind === "rekey").length;
  return { epoch: epochAt(io.now(), seconds), seconds, keyVersion: await io.memo("key version", rekeys) };
}

const idKeyOf = (io: Io, snId: Buffer, { epoch, seconds, keyVersion }: Term): Buffer =>
  prf128(io.group.secret, "lease2 identities", snId, epoch, seconds, keyVersion);

export async function provision(io: Io, members: readonly Member[]): Promise<Lease2State[]> {
  const [term, homeKey] = [await presentTerm(io), await publicKeyOf(io)];
  return members.map(() => firstState({ term, ...io.settings, homeKey }));
}

export const handlers: Handler<Lease2Settings>[] = [
  grantPages(scheme.Lease, { presentTerm, leaseKey, idKeyOf }),

  handle(Recovery, async (home: HomeIo<Lease2Settings>, request) => {
    const { gid, mac } = request;
    const { snId } = home;
    const io = await home.group(gid);
    const slot = await revealSlot(io, request);
    if (slot === undefined)
      throw new MusterError("unknown-subscriber", "the concealed slot is not one of this group's");
    const root = rootKey((await io.member(slot)).key);
    if (!equal(mac, recoveryMac(root, gid, snId, request))) return { slot };
    const term = await presentTerm(io);
    const id = assignId(idKeyOf(io, snId, term), slot, io.random(SALT_BYTES));
    const plain = pack(recovered, { term, ...io.settings, id });
    const sealed = seal(recoveryKey(root, request), io.random(12), plain, RECOVERY_CONTEXT);
    return { slot, accepted: { term, check: checkOf(leaseKey(root, gid, snId, term)), sealed } };
  }),
];
