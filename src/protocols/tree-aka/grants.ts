import type { Revised, ServingContext } from "../protocol.ts";
import { leadMs, scheduleRenewal } from "../shared/renewal.ts";
import type { SlotRevisions } from "../shared/slots.ts";
import { BLOCK, span } from "./keys.ts";
import type { Granted, SubRoot } from "./messages.ts";

/** A sub-root as the serving node keeps it. */
export interface Grant extends Omit<SubRoot, "lifetimeSeconds"> {
  gid: number;
  first: number;
  expiresAt: number;
  renewAt: number;
  /** One past the highest n that any member has used. */
  next: number;
  revision?: number;
  generations?: SlotRevisions | undefined;
}

/** As published a sub-root never expires. */
const NEVER = Number.MAX_SAFE_INTEGER;
const UNREPORTED = "unreported";

export const grantKey = (gid: number, path: number, depth: number): string =>
  `grant/${gid}/${depth}/${span(path, depth).first}`;

/** The depths of the group's live grants, the latest first. There are several after the policy changed. */
export function depthsOf(context: ServingContext, gid: number): number[] {
  return context.state.get<{ depths: number[] }>(`depths/${gid}`)?.depths ?? [];
}

export function grantFor(context: ServingContext, gid: number, path: number): Grant | undefined {
  let newest: Grant | undefined;
  for (const depth of depthsOf(context, gid)) {
    const grant = context.state.get<Grant>(grantKey(gid, path, depth));
    if (!grant || context.roster.voids(gid, grant.revision ?? 0)) continue;
    if (!newest || grant.n > newest.n) newest = grant;
  }
  return newest;
}

export function keepGrant(context: ServingContext, gid: number, path: number, answer: Granted & Revised): void {
  const { subRoot, generations, revision } = answer;
  if (!subRoot) return;
  const { lifetimeSeconds, ...granted } = subRoot;
  const expiresAt = context.repaired("fresh-blocks") ? context.now() + lifetimeSeconds * 1000 : NEVER;
  const grant: Grant = {
    ...granted,
    gid,
    first: span(path, granted.depth).first,
    expiresAt,
    renewAt: expiresAt - leadMs(lifetimeSeconds * 1000),
    next: granted.n,
    revision,
    generations,
  };
  context.state.set(grantKey(gid, path, grant.depth), grant, expiresAt);
  const until = Math.max(expiresAt, context.state.get<{ until: number }>(`depths/${gid}`)?.until ?? 0);
  context.state.set(`depths/${gid}`, { depths: [...new Set([grant.depth, ...depthsOf(context, gid)])], until }, until);
}

/** The n for a member's next attach; undefined once it has used up the block. */
export function nextN(context: ServingContext, grant: Grant, path: number): number | undefined {
  const n = Math.max(grant.n, context.state.get<number>(`n/${grant.gid}/${path}`) ?? 0);
  return n < grant.n + BLOCK || !context.repaired("fresh-blocks") ? n : undefined;
}

export function advance(context: ServingContext, grant: Grant, path: number, n: number): void {
  const key = grantKey(grant.gid, path, grant.depth);
  // A later grant may have taken its place while the device answered.
  if (context.state.get(key) !== grant) return;
  context.state.set(`n/${grant.gid}/${path}`, n + 1, grant.expiresAt);
  if (n < grant.next) return;
  grant.next = n + 1;
  context.state.set(key, grant, grant.expiresAt);
  setReported(context, key, false);
  // Only a grant that has been used is renewed, so an idle group's runs out.
  if (grant.expiresAt !== NEVER) scheduleRenewal(context, key, grant.renewAt);
}

export function unreported(context: ServingContext): string[] {
  return context.state.get<string[]>(UNREPORTED) ?? [];
}

export function setReported(context: ServingContext, key: string, reported: boolean): void {
  const others = unreported(context).filter((other) => other !== key);
  context.state.set(UNREPORTED, reported ? others : [...others, key], NEVER);
}
