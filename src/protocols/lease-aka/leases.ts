import { background } from "../../core/shared-calls.ts";
import { all, type Role } from "../../core/task.ts";
import type { Revised, ServingContext } from "../protocol.ts";
import { leadMs, renewDue, scheduleRenewal } from "../shared/renewal.ts";
import { slotOfTid } from "../shared/temporary-id.ts";
import { endOf, epochAt, isCurrent, PID_BYTES, skewMs } from "./keys.ts";
import { Changes, Lease, PAGE_SLOTS, type Term } from "./messages.ts";
import { byPid, bySlot, type Leased, type Page } from "./page.ts";

/** Pages asked for at once. More would only queue on a narrow link, and a forged hint costs no more than this. */
const PIPELINE = 8;
/** Identities that match no lease cause one question to home in this time, however many they are. */
const CHANGES_EVERY_MS = 1000;
/** A group's lease is renewed for this many epochs after its last attach. */
const IDLE_EPOCHS = 32;

/** What home last said of a group. */
interface Known {
  seconds: number;
  x25519: boolean;
  pages: number;
  lastUsed: number;
  checkedAt: number;
  revision?: number;
}

const numbers = (count: number): number[] => Array.from({ length: count }, (_, number) => number);

/** The leases that a serving node holds for one group. */
export class Leases {
  readonly #context: ServingContext;
  readonly #gid: number;
  readonly #key: string;

  constructor(context: ServingContext, gid: number) {
    this.#context = context;
    this.#gid = gid;
    this.#key = `group/${gid}`;
  }

  get #known(): Known | undefined {
    return this.#context.state.get<Known>(this.#key);
  }

  /** The term of that epoch if it is current, and otherwise the present one. Home is asked at first sight. */
  *termFor(epoch: number, pagesHint: number): Role<Term> {
    const context = this.#context;
    let known = this.#known;
    if (!known || this.#isVoid(known)) {
      // Every page sets out now, but whoever waits goes on as soon as the first is back.
      yield* context.shared(this.#key, (): Role<unknown> => {
        for (const number of numbers(Math.min(pagesHint, PIPELINE)).slice(1)) background(this.#fetch(epoch, number));
        return this.#fetch(epoch, 0);
      });
      known = this.#known as Known;
    }
    const { seconds, x25519 } = known;
    const asked = { epoch, seconds, x25519 };
    return isCurrent(asked, context.now()) ? asked : { ...asked, epoch: epochAt(context.now(), seconds) };
  }

  /** Looks among the pages that are here, then among those that are missing, then among those that have changed. */
  *find(term: Term, id: Buffer): Role<Leased | undefined> {
    let found = this.#held(term, id);
    if (found) return found;
    const missing = this.#missing(term);
    for (const [at, number] of missing.entries()) {
      for (const later of missing.slice(at + 1, at + PIPELINE)) background(this.#ensure(term, later));
      yield* this.#ensure(term, number);
      found = this.#held(term, id);
      if (found) return found;
    }
    yield* this.#context.shared(`changes/${this.#gid}`, (): Role<void> => this.#update(term));
    return this.#held(term, id);
  }

  /** Makes sure that the lease here is the one that home has for that member. */
  *repair(term: Term, slot: number, pid: Buffer): Role<void> {
    const number = Math.floor(slot / PAGE_SLOTS);
    const isRight = (): boolean => this.#held(term, pid)?.slot === slot;
    // A request that is already on its way may be from before the change.
    for (let tries = 0; tries < 2 && !isRight(); tries++) yield* this.#fetch(term.epoch, number);
  }

  /** Notes an attach, after which the rest of the group, and the next epoch, are fetched in the background. */
  used(term: Term): void {
    const context = this.#context;
    const known = this.#known;
    if (!known || known.lastUsed >= endOf(term)) return;
    this.#remember({ ...known, lastUsed: endOf(term) });
    scheduleRenewal(context, `${this.#gid}`, context.now());
  }

  /** Fetches what a roster has voided or outdated, the next epoch's pages included. */
  *restock(warm: boolean): Role<void> {
    const context = this.#context;
    const known = this.#known;
    if (!warm && (!known || this.#isIdle(known))) return;
    // Home answers for the present epoch when it is asked for one long past.
    if (!known || this.#isVoid(known)) yield* this.#fetch(0, 0);
    const fresh = this.#known as Known;
    const pages = Math.max(fresh.pages, Math.ceil(context.roster.slots(this.#gid) / PAGE_SLOTS));
    const lastUsed = warm && fresh.lastUsed < context.now() ? context.now() + fresh.seconds * 1000 : fresh.lastUsed;
    if (pages !== fresh.pages || lastUsed !== fresh.lastUsed) this.#remember({ ...fresh, pages, lastUsed });
    yield* this.renew();
  }

  *renew(): Role<void> {
    const context = this.#context;
    const known = this.#known;
    if (!known || this.#isIdle(known)) return;
    const { seconds, x25519 } = known;
    const lead = leadMs(seconds * 1000);
    const ahead = { epoch: epochAt(context.now() + lead, seconds), seconds, x25519 };
    for (const term of [{ ...ahead, epoch: epochAt(context.now(), seconds) }, ahead]) {
      for (const number of this.#missing(term)) {
        yield* this.#ensure(term, number);
        // The policy has changed, so what is missing is another term's.
        if (!this.#page(term, number)) return scheduleRenewal(context, `${this.#gid}`, context.now() + 1);
      }
    }
    scheduleRenewal(context, `${this.#gid}`, endOf(ahead) - lead);
  }

  #isIdle({ lastUsed, seconds }: Known): boolean {
    return this.#context.now() > lastUsed + IDLE_EPOCHS * seconds * 1000;
  }

  #isVoid({ revision = 0 }: Known | Page, slot?: number): boolean {
    return this.#context.roster.voids(this.#gid, revision, slot);
  }

  #pageKey({ epoch, seconds, x25519 }: Term, number: number): string {
    return `page/${this.#gid}/${seconds}/${epoch}/${Number(x25519)}/${number}`;
  }

  #page(term: Term, number: number): Page | undefined {
    const page = this.#context.state.get<Page>(this.#pageKey(term, number));
    return page && !this.#isVoid(page) ? page : undefined;
  }

  /** An outdated page goes on serving its other members until the new one is here. */
  #lacks(term: Term, number: number): boolean {
    const page = this.#page(term, number);
    const from = number * PAGE_SLOTS;
    return !page || this.#context.roster.outdates(this.#gid, page.revision ?? 0, from, from + PAGE_SLOTS);
  }

  #missing(term: Term): number[] {
    return numbers(this.#known?.pages ?? 0).filter((number) => this.#lacks(term, number));
  }

  #held(term: Term, id: Buffer): Leased | undefined {
    const found = this.#lookUp(term, id);
    return found && !this.#isVoid(found.page, found.slot) ? found : undefined;
  }

  #lookUp(term: Term, id: Buffer): Leased | undefined {
    for (let number = 0, pages = this.#known?.pages ?? 0; number < pages; number++) {
      const page = this.#page(term, number);
      if (!page) continue;
      if (id.length === PID_BYTES) {
        const found = byPid(page, id);
        if (found) return found;
        continue;
      }
      const slot = slotOfTid(page.idKey, id);
      const own = slot === undefined ? undefined : this.#page(term, Math.floor(slot / PAGE_SLOTS));
      return own && bySlot(own, slot as number);
    }
    return undefined;
  }

  #remember(known: Known): void {
    const until = Math.max(known.lastUsed, this.#context.now()) + (IDLE_EPOCHS + 2) * known.seconds * 1000;
    this.#context.state.set(this.#key, known, until);
  }

  #learn({ term: { seconds, x25519 }, pages, revision }: { term: Term; pages: number } & Revised): void {
    const known = this.#known;
    // Answers may overtake each other.
    if (revision < (known?.revision ?? 0)) return;
    const same = known?.seconds === seconds && known.x25519 === x25519 && known.pages === pages;
    this.#remember({ checkedAt: 0, lastUsed: 0, ...known, seconds, x25519, pages, revision });
    if (!same && known?.lastUsed) scheduleRenewal(this.#context, `${this.#gid}`, this.#context.now());
  }

  *#ensure(term: Term, number: number): Role<void> {
    // A request that is already on its way may be from before the change.
    if (this.#lacks(term, number)) yield* this.#fetch(term.epoch, number);
    if (this.#page(term, number) && this.#lacks(term, number)) yield* this.#fetch(term.epoch, number);
  }

  #fetch(epoch: number, number: number): Role<void> {
    const context = this.#context;
    const gid = this.#gid;
    const keep = (answer: ReturnType<typeof Lease.answer.decode> & Revised): void => {
      const { term, version, revision, runs } = answer;
      this.#learn(answer);
      if (number >= answer.pages) return;
      // Copies, so that a lease does not keep a socket's buffer alive.
      const page: Page = {
        number,
        version,
        revision,
        runs,
        idKey: Buffer.from(answer.idKey),
        keys: Buffer.from(answer.keys),
      };
      context.state.set(this.#pageKey(term, number), page, endOf(term) + skewMs(term.seconds));
    };
    return context.shared(`fetch/${gid}/${epoch}/${number}`, function* (): Role<void> {
      keep(yield* context.askHome(Lease, { gid, epoch, page: number }));
    });
  }

  *#update(term: Term): Role<void> {
    const context = this.#context;
    const gid = this.#gid;
    const known = this.#known as Known;
    if (Math.abs(context.now() - known.checkedAt) < CHANGES_EVERY_MS) return;
    known.checkedAt = context.now();
    const pages = numbers(known.pages).flatMap((number) => this.#page(term, number) ?? []);
    const answer = yield* context.askHome(Changes, {
      gid,
      version: Math.min(...pages.map(({ version }) => version), 2 ** 32 - 1),
    });
    this.#learn(answer);
    for (const page of pages) if (!answer.changed.includes(page.number)) page.version = answer.version;
    yield* all(answer.changed.map((number) => this.#fetch(term.epoch, number)));
  }
}

export function maintain(context: ServingContext): Role<void> {
  return renewDue(context, (gid): Role<void> => new Leases(context, Number(gid)).renew());
}

export function restock(context: ServingContext, gid: number, warm: boolean): Role<void> {
  return new Leases(context, gid).restock(warm);
}
