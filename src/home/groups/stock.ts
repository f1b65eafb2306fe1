import { hasCode, MusterError } from "../../core/errors.ts";
import { extended } from "../../core/extended.ts";
import { standardProtocol } from "../../protocols/registry.ts";
import type { Cover } from "../../protocols/shared/cover.ts";
import type { Group } from "../../protocols/shared/group.ts";
import { rangesOf } from "../../protocols/shared/slots.ts";
import {
  type Discover,
  keys5gOf,
  MAX_LISTED,
  pageSlots,
  type Restock,
  type Stock,
} from "../../protocols/shared/stock.ts";
import type { Target } from "../../store/deliveries.ts";
import type { Store } from "../../store/store.ts";
import type { Profile } from "../../subscription/profile.ts";
import type { Stamp } from "../../wire/diameter/exchange.ts";
import { networkNameOf } from "../../wire/sbi/identities.ts";
import type { Auc } from "../authentication.ts";
import { requireAllowed, requireGroup } from "../policy.ts";

/** Members with long profiles of their own end a page early, well inside a Diameter message. */
const PROFILE_BYTES = 512 * 1024;

/** Who asks, and what it turned out to ask about. */
export interface Asker {
  node: Target;
  snId: Buffer;
  /** The request is the peer's own, and has passed no relay. */
  direct?: boolean;
  /** The group as it was when it was first read. Whatever the answer holds was read no earlier. */
  stamp?: Stamp | undefined;
  imsi?: string;
}

type Range = Omit<ReturnType<typeof Restock.request.decode>, "gid">;

const encodeProfile = (profile: Profile | undefined): Buffer | undefined =>
  profile && Buffer.from(JSON.stringify(profile));

export function stockCover(stock: Stock | undefined, now: number): Cover | undefined {
  if (!stock) return undefined;
  const slots = rangesOf(stock.members.filter(({ vectors }) => vectors.length > 0).map(({ slot }) => slot));
  return { slots, until: now + stock.lifetimeSeconds * 1000, attaches: stock.prefetch };
}

/** Gives edges vectors and profiles in bulk. */
export class StockIssuer {
  readonly #store: Store;
  readonly #auc: Auc;

  constructor(store: Store, auc: Auc) {
    this.#store = store;
    this.#auc = auc;
  }

  async discover(
    { imsis, filling, with5g }: ReturnType<typeof Discover.request.decode>,
    asker: Asker,
  ): Promise<ReturnType<typeof Discover.answer.decode>> {
    if (imsis.length > MAX_LISTED) throw new MusterError("malformed", `a request lists at most ${MAX_LISTED} IMSIs`);
    const groups = new Map<number, Group | undefined>();
    const places = [];
    let first: { group: Group; from: number; to: number } | undefined;
    for (const imsi of imsis) {
      const subscriber = await this.#store.subscriber(imsi);
      const seat = subscriber?.enabled ? subscriber.group : undefined;
      if (seat && !groups.has(seat.gid)) groups.set(seat.gid, await this.#optedIn(seat.gid, asker).catch(notOffered));
      const group = seat && groups.get(seat.gid);
      const prefetch = group?.policy.prefetch ?? 0;
      places.push(group && { gid: group.gid, slots: group.slots, prefetch });
      if (!seat || !group || filling.includes(group.gid)) continue;
      const from = seat.slot - (seat.slot % pageSlots(prefetch));
      first ??= { group, from, to: from + pageSlots(prefetch) };
    }
    const stock =
      first && (await this.#stockOf(first.group, { ...first, with5g, count: first.group.policy.prefetch ?? 0 }, asker));
    return { places, from: first?.from ?? 0, stock, keys5g: stock && with5g ? keys5gOf(stock) : undefined };
  }

  async restock(
    { gid, ...range }: ReturnType<typeof Restock.request.decode>,
    asker: Asker,
  ): Promise<ReturnType<typeof Restock.answer.decode>> {
    const stock = await this.#stockOf(await this.#optedIn(gid, asker), range, asker);
    return { stock, keys5g: range.with5g ? keys5gOf(stock) : undefined };
  }

  async #optedIn(gid: number, { node: { plmn } }: Asker): Promise<Group> {
    const group = await requireGroup(this.#store, gid);
    requireAllowed(group, standardProtocol, plmn);
    if (!group.policy.prefetch) throw new MusterError("not-allowed", "the group's policy does not allow prefetching");
    return group;
  }

  async #stockOf(
    { gid, slots, policy, revision }: Group,
    { from, only, with5g, ...asked }: Range,
    asker: Asker,
  ): Promise<Stock> {
    asker.stamp = { gid, revision };
    // Each network's stock is used in its own order, so each has its own IND.
    const source = {
      snId: asker.snId,
      snn: with5g ? networkNameOf(asker.node.plmn) : undefined,
      originHost: `${asker.node.host}/${asker.node.plmn}`,
    };
    const prefetch = policy.prefetch ?? 0;
    const count = Math.min(asked.count, prefetch);
    let to = Math.min(asked.to, from + pageSlots(prefetch));
    const wanted = only && new Set(only);
    const members: Stock["members"] = [];
    let bytes = 0;
    for (const member of from < slots ? await this.#store.members(gid, from, Math.min(to, slots)) : []) {
      if (wanted && !wanted.has(member.slot)) continue;
      const profile = encodeProfile(member.profile);
      bytes += profile?.length ?? 0;
      if (bytes > PROFILE_BYTES) {
        to = member.slot;
        break;
      }
      members.push({ imsi: member.imsi, slot: member.slot, profile, vectors: [] });
    }
    const filled = members.map(async (member) => {
      const made =
        count > 0
          ? await this.#auc.vectors(extended(source, { imsi: member.imsi, count })).catch(notOffered)
          : { vectors: [] };
      return made ? [{ ...member, vectors: made.vectors }] : [];
    });
    const profile = encodeProfile(policy.profile);
    return {
      gid,
      to,
      slots,
      prefetch,
      lifetimeSeconds: policy.grantSeconds,
      profile,
      members: (await Promise.all(filled)).flat(),
    };
  }
}

function notOffered(error: unknown): undefined {
  if (hasCode(error, "not-allowed", "unknown-group", "unknown-subscriber")) return undefined;
  throw error;
}
