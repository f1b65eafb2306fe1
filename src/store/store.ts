import type { SubscriberKey } from "../crypto/algorithm.ts";
import type { Cover } from "../protocols/shared/cover.ts";
import type { Group, GroupChange, Member, Policy } from "../protocols/shared/group.ts";
import type { Profile } from "../subscription/profile.ts";
import type { NewSubscriber } from "../subscription/subscriber.ts";
import type { Server } from "./attached.ts";
import type { HeldCover } from "./covers.ts";
import type { Backlog, Claimed, ClaimRequest, Delivery, Settled, Target } from "./deliveries.ts";
import type { Histories } from "./history/index.ts";
import type { Holder } from "./holders.ts";
import type { HomeSecret, NewHomeSecret } from "./home-keys.ts";
import type { Author, JournalEntry } from "./journal.ts";
import type { SubscriberFilter, SubscriberPage, Totals } from "./listings.ts";
import type { Location, LocationChange } from "./locations.ts";
import type { Standing } from "./member-keys.ts";
import type { SeatReport, Seats } from "./nodes.ts";
import type { Review } from "./reviews.ts";
import type { GroupStep } from "./revisions.ts";
import type { NewRoot } from "./roots.ts";

export interface Subscriber extends NewSubscriber {
  enabled: boolean;
  /** A subscriber is in one group at most. */
  group?: { gid: number; slot: number };
  /** Where its subscription differs from its group's. */
  profile?: Profile;
}

/** Who got key material for a group, and through which peer. */
export interface NewGrantRecord {
  /** Milliseconds since 1970. */
  at: number;
  gid: number;
  originHost: string;
  peer: string;
  plmn: string;
  protocol: string;
  exchange: string;
  /** What the grant covers, in the protocol's words. It holds no secret. */
  scope?: string | undefined;
}

export interface GrantRecord extends NewGrantRecord {
  id: number;
}

export interface GrantFilter {
  gid?: number | undefined;
  originHost?: string | undefined;
  /** Only records with a lower id. */
  before?: number | undefined;
  limit: number;
}

export interface PutOptions {
  /** IMSIs to leave out after all. It is read once the source has ended. */
  except?: ReadonlySet<string>;
  onStored?(rows: number): void;
  /** The rows of one commit. Fewer take longer, and hold up the process's other work less. */
  pageRows?: number | undefined;
}

export interface PutCounts {
  added: number;
  updated: number;
}

export interface SeqRequest {
  imsi: string;
  count: number;
  usimSeq?: number | undefined;
}

/** Sequence numbers, with what it takes to use them. */
export interface SeqRange {
  key: SubscriberKey;
  amf: number;
  /** Of the subscriber's group. */
  policy: Policy | undefined;
  /** The first of the 43-bit SEQ values asked for; the rest follow by one. */
  seq: number;
}

/** The gid of records that belong to no group. */
export const NO_GROUP = 0;

export type BatchAction = "enable" | "disable" | "remove";

export type Selection = { imsiPrefix: string } | { imsis: readonly string[] };

/** What nodes have yet to learn; see `deliveries.ts` and `reviews.ts`. */
export interface Deliveries {
  due(): Promise<{ to: Target; fresh: boolean }[]>;
  claim(request: ClaimRequest): Promise<Claimed[]>;
  /** `heard` has the revisions of the rosters that were acknowledged. */
  settle(results: readonly Settled[], heard: readonly Holder[]): Promise<void>;
  /** Applies one page of an import whose process has died. Resolves to whether there was one. */
  resumeImport(): Promise<boolean>;
  reviews(): Promise<Review[]>;
  continueReview(gid: number): Promise<void>;
  resetOnce(targets: readonly Target[]): Promise<void>;
  about(subjects: readonly string[]): Promise<Delivery[]>;
  backlog(): Promise<Backlog[]>;
  /** Gives up on a node. Resolves to the number of deliveries that were waiting for it. */
  forget(host: string): Promise<number>;
}

/** What home keeps. Keys and secrets are encrypted at rest; each call is atomic, and durable once it resolves. */
export interface Store {
  /** All or nothing. A subscriber that exists takes the new keys, and keeps its group, its status and a higher SQN. */
  putSubscribers(
    subscribers: Iterable<NewSubscriber> | AsyncIterable<NewSubscriber>,
    options?: PutOptions,
  ): Promise<PutCounts>;
  subscriber(imsi: string): Promise<Subscriber | undefined>;
  /** In IMSI order, read a page at a time. */
  subscribers(filter?: { imsiPrefix?: string; after?: string }): AsyncIterable<Subscriber>;
  /** One page, in IMSI order. It is as quick with a million subscribers as with a few. */
  findSubscribers(filter: SubscriberFilter): Promise<SubscriberPage>;
  totals(): Promise<Totals>;
  /** In several commits. Resolves to the IMSIs that were subscribers. */
  changeSubscribers(imsis: readonly string[], action: BatchAction): Promise<string[]>;
  setEnabled(imsi: string, enabled: boolean): Promise<void>;
  removeSubscriber(imsi: string): Promise<void>;
  setProfile(imsi: string, profile: Profile | undefined): Promise<void>;
  /** A number that moves whenever any process disables or removes a subscriber, or gives it another key. */
  changes(): Promise<number>;

  location(imsi: string): Promise<Location | undefined>;
  /** Does what `decide` says, and resolves to its result. Calls made together share one commit. */
  changeLocation<T>(imsi: string, decide: LocationChange<T>["decide"]): Promise<T>;
  runOf(host: string): Promise<number>;
  /** Resolves to the bits that each bitmap had before, unless it is of no group. */
  noteSeats(report: SeatReport): Promise<Map<Seats, Buffer>>;
  /** The nodes that serve each of these now, under any protocol. Those that are not attached are left out. */
  servers(imsis: readonly string[]): Promise<Map<string, Server[]>>;
  /** Like `subscribers`, for those that some node serves now. */
  attached(filter?: { imsiPrefix?: string; after?: string }): AsyncIterable<Subscriber>;
  nodesServing(gid: number, slot: number): Promise<SeatReport["from"][]>;

  /**
   * Spends `count` SEQ values above every one spent before and above `usimSeq`. Calls made together share one commit.
   * SEQ goes back to `usimSeq` only from 2^28 or more ahead, where the USIM would refuse every vector for good.
   * `use` runs while the commit is on its way to disk, perhaps twice, so it must let the range out only by its result.
   * Resolves to that result; or to undefined, with nothing spent, for a subscriber that is unknown or disabled.
   */
  spendSeq<T>(request: SeqRequest, use: (range: SeqRange) => T): Promise<T | undefined>;
  /** The 5-bit IND of a serving node (TS 33.102 annex C), the same at every call; the 33rd node shares the first's. */
  indOf(originHost: string): Promise<number>;

  /** Makes the group and its first members in one step. */
  createGroup(name: string, policy: Policy, members?: Selection): Promise<Group>;
  group(gidOrName: number | string): Promise<Group | undefined>;
  groups(): Promise<Group[]>;
  setPolicy(gid: number, policy: Policy): Promise<void>;
  deleteGroup(gid: number): Promise<void>;
  /** Each resolves to the number of members that came or went. */
  addMembers(gid: number, selection: Selection): Promise<number>;
  removeMembers(gid: number, selection: Selection): Promise<number>;
  rekeyGroup(gid: number): Promise<void>;
  /** The enabled members with `fromSlot <= slot < toSlot`, in slot order. A key has its card's root while that lasts. */
  members(gid: number, fromSlot: number, toSlot: number): Promise<Member[]>;
  standing(imsi: string): Promise<Standing | undefined>;
  steps(gid: number, after: number, until: number): Promise<GroupStep[]>;
  raiseRevision(gid: number, atLeast: number): Promise<void>;
  history(gid: number, afterVersion?: number): Promise<GroupChange[]>;

  /** Resolves to whether the root is in use. Calls made together share one commit, and one revision of each group. */
  takeRoot(root: NewRoot): Promise<boolean>;
  /** Resolves to whether it found any whose time was up. */
  expireRoots(): Promise<boolean>;
  /** Those that are not retired, oldest first. */
  homeKeys(): Promise<HomeSecret[]>;
  /** Resolves to its id. */
  addHomeKey(key: NewHomeSecret): Promise<number>;
  retireHomeKey(id: number): Promise<void>;

  /** A protocol's own records for a group. */
  record(gid: number, key: string): Promise<unknown>;
  /** Replaces a record with what `change` makes of it, serialised against every other process. Undefined deletes. */
  updateRecord<T>(gid: number, key: string, change: (old: T | undefined) => T | undefined): Promise<T | undefined>;

  /** Calls made together share one commit. */
  logGrant(record: NewGrantRecord, holder?: Holder, cover?: Cover): Promise<void>;
  /** Newest first. */
  grants(filter: GrantFilter): Promise<GrantRecord[]>;

  addHolder(holder: Holder): Promise<void>;
  holders(gid: number): Promise<(Holder & { at: number })[]>;
  /** What that node has been granted, and has not got again for longer. */
  covers(gid: number, to: Target): Promise<HeldCover[]>;
  heardRevision(gid: number, to: Target): Promise<number | undefined>;

  /** Who changed what, newest first. */
  readonly journal: {
    add(author: Author, what: string): Promise<void>;
    entries(limit: number, before?: number): Promise<JournalEntry[]>;
  };

  readonly deliveries: Deliveries;
  readonly histories: Histories;
  restoredAt(): Promise<number | undefined>;

  /** Rejects unless a write reaches the disk. */
  checkWritable(): Promise<void>;
  close(): Promise<void>;
}
