import { all, type Role } from "../../core/task.ts";
import { Reader } from "../../wire/fields.ts";
import type { ServingContext } from "../protocol.ts";
import { leadMs, renewDue, scheduleRenewal } from "../shared/renewal.ts";
import { type Entry, entry, type Granted, ListPage, Prefetch, Renew, type Terms } from "./messages.ts";

/** AUTH_HSS and the member list, as the serving node keeps them. */
export interface Grant {
  terms: Terms;
  gtk: Buffer;
  tidKey: Buffer;
  ticket: Buffer;
  expiresAt: number;
  renewAt: number;
  /** The entries, packed in slot order. */
  list: Buffer;
  revision?: number;
}

/** As published nothing expires. */
export const NEVER = Number.MAX_SAFE_INTEGER;
const ENTRY_BYTES = 36;

export const grantKey = (gid: number): string => `grant/${gid}`;

export function heldGrant(context: ServingContext, gid: number): Grant | undefined {
  const grant = context.state.get<Grant>(grantKey(gid));
  return grant && !context.roster.voids(gid, grant.revision ?? 0) ? grant : undefined;
}

/** Fetches the rest of the list, all pages at once. The grant shares no memory with home's answers. */
export function* completeGrant(
  context: ServingContext,
  gid: number,
  { terms, gtk, tidKey, lifetimeSeconds, pages, ticket, entries }: Granted,
  revision: number,
): Role<Grant> {
  const rest = yield* all(
    Array.from({ length: pages - 1 }, (_, at) => context.askHome(ListPage, { gid, terms, ticket, page: at + 1 })),
  );
  const rows = entries.concat(...rest.map((page) => page.entries));
  const list = Buffer.alloc(rows.length * ENTRY_BYTES);
  for (const [at, row] of rows.entries()) entry.write(row, list, at * ENTRY_BYTES);
  return {
    terms: { ...terms, rHss: Buffer.from(terms.rHss), amf: Buffer.from(terms.amf) },
    gtk: Buffer.from(gtk),
    tidKey: Buffer.from(tidKey),
    expiresAt: context.repaired("bound-grants") ? context.now() + lifetimeSeconds * 1000 : NEVER,
    renewAt: context.now() + lifetimeSeconds * 1000 - leadMs(lifetimeSeconds * 1000),
    ticket: Buffer.from(ticket),
    list,
    revision,
  };
}

export function keepGrant(context: ServingContext, gid: number, grant: Grant): void {
  context.state.set(grantKey(gid), grant, grant.expiresAt);
}

export function entryOf({ list }: Grant, slot: number): Entry | undefined {
  for (let low = 0, high = list.length / ENTRY_BYTES; low < high; ) {
    const middle = (low + high) >>> 1;
    const found = list.readUInt32BE(middle * ENTRY_BYTES);
    if (found === slot) return entry.read(new Reader(list, middle * ENTRY_BYTES));
    if (found < slot) low = middle + 1;
    else high = middle;
  }
  return undefined;
}

/** Only a grant that has let a device in is renewed, so an idle group's runs out. */
export function noteUse(context: ServingContext, gid: number, grant: Grant): void {
  if (grant === heldGrant(context, gid) && grant.expiresAt !== NEVER) scheduleRenewal(context, `${gid}`, grant.renewAt);
}

export function maintain(context: ServingContext): Role<void> {
  return renewDue(context, function* (key: string): Role<void> {
    const gid = Number(key);
    const held = heldGrant(context, gid);
    if (!held || held.renewAt > context.now()) return;
    const { grant, revision } = yield* context.askHome(Renew, { gid, terms: held.terms, ticket: held.ticket });
    keepGrant(context, gid, yield* completeGrant(context, gid, grant, revision));
  });
}

/** One member's change is worth the whole list only in a warm group. Otherwise it is fetched if that member comes. */
export function* restock(context: ServingContext, gid: number, warm: boolean): Role<void> {
  const { roster } = context;
  const held = heldGrant(context, gid);
  const behind =
    !held || held.renewAt <= context.now() || roster.outdates(gid, held.revision ?? 0, 0, roster.slots(gid));
  const voided = !held && context.state.get(grantKey(gid));
  if (!(warm ? behind : voided) || roster.slots(gid) === 0) return;
  const { grant, revision } = yield* context.askHome(Prefetch, { gid });
  keepGrant(context, gid, yield* completeGrant(context, gid, grant, revision));
}
