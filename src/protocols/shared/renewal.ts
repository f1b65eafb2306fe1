import { hasCode } from "../../core/errors.ts";
import type { Role } from "../../core/task.ts";
import type { ServingContext } from "../protocol.ts";

const KEY = "renewals";
const NEVER = Number.MAX_SAFE_INTEGER;
/** Background work runs every ten seconds, so this gives it two tries. */
const SHORTEST_LEAD_MS = 20_000;

/** How long before its end a grant of this length is renewed. */
export const leadMs = (lifetimeMs: number): number =>
  Math.min(Math.max(lifetimeMs / 8, SHORTEST_LEAD_MS), lifetimeMs / 2);

const scheduled = (context: ServingContext): Record<string, number> => context.state.get(KEY) ?? {};

/** Asks for `key` to be renewed at that time; without one, never. */
export function scheduleRenewal(context: ServingContext, key: string, at: number | undefined): void {
  const all = scheduled(context);
  if (all[key] === at) return;
  if (at === undefined) delete all[key];
  else all[key] = at;
  context.state.set(KEY, all, NEVER);
}

/** One at a time, so that a narrow link stays free for attaches. What fails stays due, unless home refused it. */
export function* renewDue(context: ServingContext, renew: (key: string) => Role<void>): Role<void> {
  for (const [key, at] of Object.entries(scheduled(context))) {
    if (at > context.now()) continue;
    try {
      yield* renew(key);
    } catch (error) {
      if (!hasCode(error, "unknown-group", "not-allowed", "authentication-failed")) throw error;
    }
    if (scheduled(context)[key] === at) scheduleRenewal(context, key, undefined);
  }
}
