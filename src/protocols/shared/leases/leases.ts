import { background } from "../../../core/shared-calls.ts";
import { all, type Role } from "../../../core/task.ts";
import type { Protocol, Revised, ServingContext } from "../../protocol.ts";
import { leadMs, renewDue, scheduleRenewal } from "../renewal.ts";
import { type Epoch, endOf, epochAt, isCurrent, skewMs } from "./epoch.ts";
import { bySlot, type Leased, PAGE_SLOTS, type Page, type Shelf } from "./page.ts";
import type { Granted, Scheme } from "./scheme.ts";

/** Pages asked for at once. More would only queue on a narrow link, and a forged hint costs no more than this. */
const PIPELINE = 8;
/** Identities that match no lease cause one question to home in this time, however many they are. */
const CHANGES_EVERY_MS = 1000;
/** A group's lease is renewed for this many epochs after its last attach. */
const IDLE_EPOCHS = 32;

/** What home last said of a group. */
type Known<Term> = Omit<Term, "epoch"> & {
  seconds: number;
  pages: number;
  lastUsed: number;
  checkedAt: number;
  revision?: number;
};

/** Finds a member among these pages of one term. */
export type LookUp = (shelf: Shelf) => Leased | undefined;

/** Asks home which pages have gained members since that version of the group. */
type AskChanges<Term> = (
  version: number,
) => Role<Omit<Granted<Term>, "idKey" | "runs" | "keys"> & Revised & { changed: number[] }>;

const numbers = (count: number): number[] => Array.from({ length: count }, (_, number) => number);

/** The leases that a serving node holds for one group. */
export class Leases<Term extends Epoch> {
  readonly #scheme: Scheme<Term>;
  readonly #context: ServingContext;
  readonly #gid: number;
  readonly #key: string;

  constructor(scheme: Scheme<Term>, context: ServingContext, gid: number) {
    this.#scheme = scheme;
    this.#context = context;
    this.#gid = gid;
    this.#key = `group/${gid}`;
  }

  get #known(): Known<Term> | undefined {
    return this.#context.state.get<Known<Term>>(this.#key);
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
      known = this.#known as Known<Term>;
    }
    const { seconds } = known;
    return this.#scheme.termAt(
      known,
      isCurrent({ epoch, seconds }, context.now()) ? epoch : epochAt(context.now(), seconds),
    );
  }

  /** The pages that are here and not void. */
  pages(term: Term): Page[] {
    const pages: Page[] = [];
    for (let number = 0, count = this.#known?.pages ?? 0; number < count; number++) {
      const page = this.#page(term, number);
      if (page) pages.push(page);
    }
    return pages;
  }

  /** Looks among the pages that are here. */
  held(term: Term, lookUp: LookUp): Leased | undefined {
    return this.#unlessVoid(lookUp({ count: this.#known?.pages ?? 0, at: (number) => this.#page(term, number) }));
  }

  /** Looks among the pages that are here, and then among those that are missing. */
  *find(term: Term, lookUp: LookUp): Role<Leased | undefined> {
    let found = this.held(term, lookUp);
    if (found) return found;
    const missing = this.#missing(term);
    for (const [at, number] of missing.entries()) {
      for (const later of missing.slice(at + 1, at + PIPELINE)) background(this.#ensure(term, later));
      yield* this.#ensure(term, number);
      const page = this.#page(term, number);
      found =
        page && this.#unlessVoid(lookUp({ count: number + 1, at: (asked) => (asked === number ? page : undefined) }));
      if (found) return found;
    }
    return undefined;
  }

  /** Fetches the pages that have gained members. */
  update(term: Term, ask: AskChanges<Term>): Role<void> {
    return this.#context.shared(`changes/${this.#gid}`, (): Role<void> => this.#update(term, ask));
  }

  /** Makes sure that the lease here is the one that home has for that member. */
  *repair(term: Term, slot: number, isRight: (lease: Buffer) => boolean): Role<void> {
    const number = Math.floor(slot / PAGE_SLOTS);
    // A request that is already on its way may be from before the change.
    for (let tries = 0; tries < 2; tries++) {
      const page = this.#page(term, number);
      const member = page && this.#unlessVoid(bySlot(page, slot));
      if (member && isRight(member.lease)) return;
      yield* this.#fetch(term.epoch, number);
    }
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
    const fresh = this.#known as Known<Term>;
    const pages = Math.max(fresh.pages, Math.ceil(context.roster.slots(this.#gid) / PAGE_SLOTS));
    const lastUsed = warm && fresh.lastUsed < context.now() ? context.now() + fresh.seconds * 1000 : fresh.lastUsed;
    if (pages !== fresh.pages || lastUsed !== fresh.lastUsed) this.#remember({ ...fresh, pages, lastUsed });
    yield* this.renew();
  }

  *renew(): Role<void> {
    const context = this.#context;
    const known = this.#known;
    if (!known || this.#isIdle(known)) return;
    const { seconds } = known;
    const lead = leadMs(seconds * 1000);
    const ahead = this.#scheme.termAt(known, epochAt(context.now() + lead, seconds));
    for (const term of [{ ...ahead, epoch: epochAt(context.now(), seconds) }, ahead]) {
      for (const number of this.#missing(term)) {
        yield* this.#ensure(term, number);
        // The policy has changed, so what is missing is another term's.
        if (!this.#page(term, number)) return scheduleRenewal(context, `${this.#gid}`, context.now() + 1);
      }
    }
    scheduleRenewal(context, `${this.#gid}`, endOf(ahead) - lead);
  }

  #isIdle({ lastUsed, seconds }: Known<Term>): boolean {
    return this.#context.now() > lastUsed + IDLE_EPOCHS * seconds * 1000;
  }

  #isVoid({ revision = 0 }: { revision?: number }, slot?: number): boolean {
    return this.#context.roster.voids(this.#gid, revision, slot);
  }

  #pageKey(term: Term, number: number): string {
    return `page/${this.#gid}/${term.seconds}/${term.epoch}/${this.#scheme.variantOf(term)}/${number}`;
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

  #unlessVoid(member: Leased | undefined): Leased | undefined {
    return member && !this.#isVoid(member.page, member.slot) ? member : undefined;
  }

  #remember(known: Known<Term>): void {
    const until = Math.max(known.lastUsed, this.#context.now()) + (IDLE_EPOCHS + 2) * known.seconds * 1000;
    this.#context.state.set(this.#key, known, until);
  }

  #learn({ term, pages, revision }: { term: Term; pages: number } & Revised): void {
    const known = this.#known;
    // Answers may overtake each other.
    if (revision < (known?.revision ?? 0)) return;
    const { variantOf } = this.#scheme;
    const same = known?.seconds === term.seconds && variantOf(known) === variantOf(term) && known.pages === pages;
    this.#remember({ checkedAt: 0, lastUsed: 0, ...known, ...term, pages, revision });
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
    const { Lease } = this.#scheme;
    const keep = (answer: Granted<Term> & Revised): void => {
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

  *#update(term: Term, ask: AskChanges<Term>): Role<void> {
    const context = this.#context;
    const known = this.#known as Known<Term>;
    if (Math.abs(context.now() - known.checkedAt) < CHANGES_EVERY_MS) return;
    known.checkedAt = context.now();
    const pages = this.pages(term);
    const answer = yield* ask(Math.min(...pages.map(({ version }) => version), 2 ** 32 - 1));
    this.#learn(answer);
    for (const page of pages) if (!answer.changed.includes(page.number)) page.version = answer.version;
    yield* all(answer.changed.map((number) => this.#fetch(term.epoch, number)));
  }
}

/** The serving role's background work. */
export function upkeepOf<Term extends Epoch>(scheme: Scheme<Term>): Pick<Protocol["serving"], "maintain" | "restock"> {
  return {
    maintain: (context): Role<void> => renewDue(context, (gid) => new Leases(scheme, context, Number(gid)).renew()),
    restock: (context, gid, warm): Role<void> => new Leases(scheme, context, gid).restock(warm),
  };
}
