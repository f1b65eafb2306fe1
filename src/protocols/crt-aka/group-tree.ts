import { prf128 } from "../../crypto/hash.ts";
import type { GroupIo } from "../protocol.ts";
import type { GroupChange } from "../shared/group.ts";
import { type Occupant, Seating } from "./seating.ts";
import {
  childrenOf,
  type Keyring,
  MAX_STEPS,
  type News,
  nextGroupKey,
  parentOf,
  pathTo,
  pick,
  siblingOf,
} from "./tree.ts";

/** A serving network's join or leave, which came after that version of the group. */
interface Visit {
  after: number;
  network: string;
  leave: boolean;
}

/** What the group's history does not say. Every home process replays the two in the same order. */
export interface Journal {
  /** Counts the times that `visits` was emptied, each of which makes a new tree. */
  era: number;
  /** The latest version from which any process has derived keys. No visit may be put before it. */
  version: number;
  visits: Visit[];
  /** When each serving network in the tree is due to leave it. */
  leases: Record<string, number>;
}

const JOURNAL = "journal";
const EMPTY: Journal = { era: 0, version: 0, visits: [], leases: {} };
const MAX_VISITS = 1024;
const EPOCHS_PER_ERA = 2 ** 32;

/** The tree as home knows it: whole. */
export class GroupTree {
  readonly seating: Seating;
  readonly gk: Buffer;
  readonly news: News;
  readonly #root: Buffer;
  readonly #children = new Map<number, Buffer>();

  constructor(secret: Buffer, seating: Seating) {
    const { built, steps, epoch } = seating;
    this.seating = seating;
    this.#root = prf128(secret, "crt-aka root", built);
    this.news = { epoch, steps: steps.slice(-MAX_STEPS) };
    this.gk = steps.reduce(
      (gk, { leave, leaf }) => nextGroupKey(gk, leave, this.secretOf(leaf)),
      prf128(secret, "crt-aka GK", built),
    );
  }

  secretOf(node: number): Buffer {
    if (node === 0) return this.#root;
    const parent = parentOf(node);
    let children = this.#children.get(parent);
    if (!children) {
      children = childrenOf(this.secretOf(parent));
      this.#children.set(parent, children);
    }
    return pick(children, node);
  }

  keyringOf(occupant: Occupant): Keyring | undefined {
    const leaf = this.seating.seats.get(occupant)?.leaf;
    if (leaf === undefined) return undefined;
    const siblings = Buffer.concat(pathTo(leaf).map((node) => this.secretOf(siblingOf(node))));
    return { epoch: this.news.epoch, leaf, siblings, gk: Buffer.from(this.gk) };
  }
}

function replay(era: number, history: readonly GroupChange[], visits: readonly Visit[]): Seating {
  const seating = new Seating(era * EPOCHS_PER_ERA);
  let applied = 0;
  const applyUpTo = (version: number): void => {
    for (; applied < version; applied++) seating.apply(history[applied] as GroupChange);
  };
  for (const { after, network, leave } of visits) {
    applyUpTo(after);
    if (leave) seating.leave(network);
    else seating.join([network]);
  }
  applyUpTo(history.length);
  return seating;
}

/** The tree as of now. `amend` must return the journal itself where it changes nothing, which saves the write. */
export async function currentTree(io: GroupIo<unknown>, amend?: (journal: Journal) => Journal): Promise<GroupTree> {
  const { version, secret } = io.group;
  const change = (old: Journal = EMPTY): Journal => {
    const seen = old.version < version ? { ...old, version } : old;
    return amend ? amend(seen) : seen;
  };
  let journal = (await io.record<Journal>(JOURNAL)) ?? EMPTY;
  if (change(journal) !== journal) journal = (await io.updateRecord(JOURNAL, change)) as Journal;
  const visits = journal.visits.filter(({ after }) => after <= version);
  const history = await io.history();
  const latest = await io.memo("tree", async () => new Map<string, GroupTree>());
  const key = `${journal.era}/${visits.length}`;
  const tree = latest.get(key) ?? new GroupTree(secret, replay(journal.era, history, visits));
  latest.clear();
  latest.set(key, tree);
  return tree;
}

export function withLease(journal: Journal, network: string, until: number): Journal {
  const { version, visits, leases } = journal;
  return {
    ...journal,
    visits: network in leases ? visits : [...visits, { after: version, network, leave: false }],
    leases: { ...leases, [network]: Math.max(until, leases[network] ?? 0) },
  };
}

/** Networks whose lease has run out leave, but for the one that asks: it would only join again. */
export function withoutLapsed(journal: Journal, asking: string, now: number): Journal {
  const { era, version, visits, leases } = journal;
  if (visits.length >= MAX_VISITS) return { ...EMPTY, era: era + 1, version };
  const lapsed = Object.keys(leases).filter((network) => network !== asking && (leases[network] as number) <= now);
  if (lapsed.length === 0) return journal;
  return {
    ...journal,
    visits: [...visits, ...lapsed.map((network) => ({ after: version, network, leave: true }))],
    leases: Object.fromEntries(Object.entries(leases).filter(([network]) => !lapsed.includes(network))),
  };
}
