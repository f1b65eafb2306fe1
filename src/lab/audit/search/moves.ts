import type { Random } from "../../../core/env.ts";
import type { Shape } from "../../../wire/fields.ts";
import { EmmCause } from "../../../wire/nas/emm.ts";
import type { Change, Forgery } from "./forger.ts";
import { type Kind, partsOf } from "./kinds.ts";

/** With more numbers than this in a message, their extremes are left to chance. */
const MAX_CORNERS = 3;
const MOVED_FROM = 12;

export const below = (count: number, random: Random): number => random(4).readUInt32BE(0) % count;
export const oneOf = <T>(items: readonly T[], random: Random): T => items[below(items.length, random)] as T;

function changesFor({ kind }: Shape): Change[] {
  if (kind === "optional" || kind === "list") return ["least", "most"];
  if (kind === "flag") return ["next"];
  return ["least", "most", "next", { moved: 0 }];
}

/** The forgeries of one message that are likeliest to get somewhere: whole ones, every cause, and extreme numbers. */
export function boldForgeries(kind: Kind): Forgery[] {
  const parts = partsOf(kind.shape);
  const built = (changes: Forgery["changes"]): Forgery => ({ kind, from: "built", changes });
  if (kind.link && parts.some(([path]) => path === "cause"))
    return Object.values(EmmCause).map((cause) => built({ cause }));
  if (parts.length === 0) return [];
  const numbers = parts.filter(([, shape]) => shape.kind === "uint").map(([path]) => path);
  const count = numbers.length > 0 && numbers.length <= MAX_CORNERS ? 2 ** numbers.length : 0;
  const corners = Array.from({ length: count }, (_, bits) =>
    built(Object.fromEntries(numbers.map((path, at) => [path, (bits >> at) & 1 ? "most" : "least"] as const))),
  );
  return [
    ...(["mirrored", "reversed", "first", "last"] as const).map((from) => ({ kind, from, changes: {} })),
    ...corners,
  ];
}

/** One field changed at a time. */
export const fineForgeries = (kind: Kind, from: Forgery["from"]): Forgery[] =>
  partsOf(kind.shape).flatMap(([path, shape]) =>
    changesFor(shape).map((change) => ({ kind, from, changes: { [path]: change } })),
  );

export function randomForgery(kind: Kind, random: Random): Forgery {
  const parts = partsOf(kind.shape);
  const changes: Forgery["changes"] = {};
  for (let left = parts.length > 0 ? below(4, random) : 0; left > 0; left--) {
    const [path, shape] = oneOf(parts, random);
    changes[path] = oneOf<Change>([...changesFor(shape), "random", { moved: below(MOVED_FROM, random) }], random);
  }
  return { kind, from: oneOf(["built", "mirrored", "reversed", "first", "last"] as const, random), changes };
}
