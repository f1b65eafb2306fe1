import type { ZodObject, ZodType } from "zod";
import type { Random } from "../core/env.ts";
import type { MusterError } from "../core/errors.ts";
import type { Role } from "../core/task.ts";
import type { DeviceKey } from "../crypto/algorithm.ts";
import type { UsimAnswer } from "../crypto/usim.ts";
import type { EpsVector } from "../crypto/vector.ts";
import type { Exchange } from "../wire/diameter/exchange.ts";
import type { OneOf } from "../wire/nas/conversation.ts";
import type { NasMessage } from "../wire/nas/message.ts";
import type { Vocabulary } from "../wire/vocabulary.ts";
import type { Cover } from "./shared/cover.ts";
import type { Group, GroupChange, Member } from "./shared/group.ts";
import type { Proof } from "./shared/reports.ts";
import type { SlotRevisions } from "./shared/slots.ts";
import type { Verified } from "./shared/verified.ts";

/** All that a role knows of the world comes through these interfaces: it has no socket, clock or database. */
export interface Surroundings {
  /** Milliseconds since 1970. */
  now(): number;
  random: Random;
  /** Whether one of the protocol's repairs is on. Outside the lab it always is. */
  repaired(repair: string): boolean;
}

export interface Radio {
  /** The serving network's PLMN, as in Visited-PLMN-Id. */
  readonly snId: Buffer;
  /** The PLMN and tracking area code, as this end sees them. */
  readonly lai: Buffer;
  send<T>(message: NasMessage<string, T>, fields: T): void;
  /** Drops other messages, retransmits the last one sent, and throws `timeout` in the end. */
  receive<M extends readonly NasMessage[]>(...expected: M): Role<OneOf<M>>;
}

export interface Membership {
  gid: number;
  slot: number;
}

/** Who a device is. A protocol that keeps the IMSI from the serving network gives the membership alone. */
export interface Identity {
  imsi?: string;
  group?: Membership;
}

/** What Attach Accept brings the device, under the new key. */
export interface Assignment {
  guti?: Buffer;
  container?: Buffer;
}

/** The short-range link to the group's other members. Nothing on it is authenticated or retransmitted. */
export interface Local {
  readonly address: number;
  send<T>(to: number, message: NasMessage<string, T>, fields: T): void;
  broadcast<T>(message: NasMessage<string, T>, fields: T): void;
  /** Takes from what has arrived since the first use of `local`, drops other messages, and gives undefined after `ms`. */
  receive<M extends readonly NasMessage[]>(ms: number, ...expected: M): Role<(OneOf<M> & { from: number }) | undefined>;
}

/** A device's session with the serving node. What passes in it is protected, and is not retransmitted. */
export interface Uplink extends Pick<Local, "receive"> {
  /** Known to the device and the node, for as long as the session lasts. */
  readonly secret: Buffer;
  send<T>(message: NasMessage<string, T>, fields: T): void;
}

/** A session, as the serving node has it. */
export interface Fellow {
  readonly secret: Buffer;
  /** From 1, and higher at each call. */
  nextSerial(): number;
}

export interface SessionIo extends Fellow {
  readonly random: Random;
  readonly slot: number;
  reply<T>(message: NasMessage<string, T>, fields: T): void;
  /** Another member of the group, if it has a session at this node under this protocol. */
  fellow(slot: number): Fellow | undefined;
}

/** What a device has outside an attach. */
export interface MemberIo<State> extends Surroundings {
  readonly imsi: string;
  readonly key: DeviceKey;
  /** Only a protocol with a home role may use it. */
  readonly group: Membership;
  readonly local: Local;
  /** While the device is attached. */
  readonly uplink: Uplink | undefined;
  sleep(ms: number): Role<void>;
  /** What home provisioned, as the role has changed it since. */
  state: State;
  /** Stores `state` and the USIM's SQN array. */
  save(): void;
}

export interface DeviceIo<State> extends MemberIo<State>, Radio {
  /** Puts a standard challenge to the USIM, which may be on a card. */
  authenticate(rand: Buffer, autn: Buffer): Role<UsimAnswer>;
  /** The device got in on its USIM, but home seems to have another root. It enrols before its next attach. */
  doubtRoot(): void;
  /** Call it on becoming the leader: from then on the device relays its members' key confirmation. */
  startRelaying(): void;
}

export interface DeviceOutcome {
  kasme: Buffer;
  /** Where a leader's exchange admitted the device: that leader's local address, which may be its own. */
  leader?: number;
  /** The protocol's own messages have confirmed the key and accepted the device, so the attach is over. */
  accepted?: true;
  /** Runs once the network has proved the key. It is the place to change state; `save` follows. */
  confirmed?(assignment: Assignment): void;
}

/** A serving node's memory for one protocol. It survives a restart, though a crash may lose the last moments. */
export interface ServingState {
  get<T>(key: string): T | undefined;
  /** The value must be `Stored`. Set it again after changing it in place. */
  set(key: string, value: unknown, expiresAt: number): void;
  delete(key: string): void;
}

export interface Resync {
  rand: Buffer;
  auts: Buffer;
}

/** Home's answers bear the revision that their group then had. Keep it with a grant, and judge the grant at each use. */
export interface Revised {
  revision: number;
}

/** What home has said of a group since a grant of some revision was made. */
export interface RosterView {
  /**
   * Whether the grant is void: as a whole, or given a slot for that member. One that has left does not count, since
   * the node refuses it whatever the role finds, and home need not be asked.
   */
  voids(gid: number, revision: number, slot?: number): boolean;
  /** Whether a member with `from <= slot < to` has joined, come back or changed, and is in the group now. */
  outdates(gid: number, revision: number, from: number, to: number): boolean;
  /** The revision at which the member last left or changed its key; 0 if this node has heard of none. */
  voidedAt(gid: number, slot: number): number;
  /** Every member's slot is below this; 0 before the first roster. */
  slots(gid: number): number;
}

export interface ServingContext extends Surroundings {
  readonly snId: Buffer;
  readonly state: ServingState;
  readonly roster: RosterView;
  /** Throws `unknown-subscriber`, `unknown-group`, `not-allowed`, `busy` or `home-unreachable`. */
  askHome<Q, A>(exchange: Exchange<Q, A>, request: Q): Role<A & Revised>;
  /** A standard AIR. */
  vector(imsi: string, resync?: Resync): Role<EpsVector>;
  /** Everyone who calls with one key while the first call runs shares its result. It outlives its callers. */
  shared<T>(key: string, start: () => Role<T>): Role<T>;
}

export interface ServingIo extends ServingContext, Radio {
  /** For a role that ends without an attach: its answer can be worked out again, so the node keeps nothing of it. */
  keepNothing(): void;
  /** Says who the device claims to be, so that a refusal can name it. */
  claims(identity: Identity): void;
  /** Lets a member of a leader's group in, once it confirms its key. The leader is admitted in the same way. */
  admit(outcome: ServingOutcome): void;
  /** Names a member that the leader's exchange goes on without. */
  refuse(identity: Identity, error: MusterError): void;
}

export interface ServingOutcome {
  identity: Identity;
  kasme: Buffer;
  verified: Verified;
  /** Of the grant that it rests on, if that was fetched before this attach. */
  revision?: number | undefined;
  /** Under the standard, for the report to home. */
  proof?: Proof;
  /** Runs once the device has proved the key. It is the place to change state. */
  confirmed?(): Assignment | undefined;
  /**
   * In place of that, where `verified` is a proof under the new key: gives the protocol's own last message, which must
   * prove the key in turn. No Security Mode Command or Attach Accept follows.
   */
  accept?(): Buffer;
}

/** Sealed at rest, and shared by every home process. Values must be `Stored`. */
export interface Records {
  record<T>(key: string): Promise<T | undefined>;
  /** Atomic. `change` must have no effect but its result; undefined deletes the record. */
  updateRecord<T>(key: string, change: (old: T | undefined) => T | undefined): Promise<T | undefined>;
}

/** A group as one protocol sees it at home. */
export interface GroupIo<Settings> extends Surroundings, Records {
  readonly group: Group;
  readonly settings: Settings;
  readonly directory: Records;
  /** Throws `unknown-subscriber` for a slot that is empty or disabled. */
  member(slot: number): Promise<Member>;
  members(fromSlot: number, toSlot: number): Promise<Member[]>;
  /** Every change up to `group.version`. */
  history(): Promise<GroupChange[]>;
  /** For each member that has left or changed its key, the revision at which it last did. */
  voided(): Promise<SlotRevisions>;
  /** Keeps a derived value in memory until the group next changes. */
  memo<T>(key: string, compute: () => Promise<T>): Promise<T>;
}

export interface HomeIo<Settings> extends Surroundings {
  /** The network that asks. */
  readonly snId: Buffer;
  /** The protocol's records that belong to no group, such as those that find one. */
  readonly directory: Records;
  /** Throws unless the group's policy allows this protocol and this network. */
  group(gid: number): Promise<GroupIo<Settings>>;
  groupOf(imsi: string): Promise<{ group: GroupIo<Settings>; member: Member }>;
  vector(imsi: string, resync?: Resync): Promise<EpsVector>;
}

export interface Handler<Settings> {
  readonly exchange: Exchange;
  answer(home: HomeIo<Settings>, request: object): Promise<object>;
  /** What an answer lets the node do by itself. A protocol with no such handler needs home for every attach. */
  covers?(answer: object, request: object, home: HomeIo<Settings>): Covered;
}

type Covered = Cover | undefined | Promise<Cover | undefined>;
type Covers<Settings, Q, A> = (answer: A, request: Q, home: HomeIo<Settings>) => Covered;

export function handle<Settings, Q, A>(
  exchange: Exchange<Q, A>,
  answer: (home: HomeIo<Settings>, request: Q) => Promise<A>,
  covers?: NoInfer<Covers<Settings, Q, A>>,
): Handler<Settings> {
  return { exchange, answer, covers } as unknown as Handler<Settings>;
}

export interface Protocol<State = unknown, Settings = unknown> {
  readonly name: string;
  /** One line for a newcomer. */
  readonly summary: string;
  readonly vocabulary: Vocabulary;
  /** Each repair's name, and what it does. */
  readonly repairs: Readonly<Record<string, string>>;
  /** What a group's policy may set; every setting has a default and a description. */
  readonly settings: ZodObject & ZodType<Settings>;
  /** Whether grants that were made under the old settings must not outlive the new ones. */
  tightens?(before: Settings, after: Settings): boolean;
  /** Whether `groups rekey` voids its grants, and ends the sessions under them. */
  readonly rekeyWithdraws?: true;
  /** A form for what `provision` gives that firmware can read without JSON. Enrolment carries it. */
  readonly stateCodec?: { encode(state: State): Buffer; decode(bytes: Buffer): State };
  readonly device: {
    attach(io: DeviceIo<State>): Role<DeviceOutcome>;
    /** Protected messages between two members over the local link, where the protocol has keys for them. */
    readonly peer?: {
      send(io: MemberIo<State>, slot: number, data: Buffer): Role<void>;
      /** Sees every local PDU, and may answer. Returns the message, once, if the PDU was a genuine one. */
      receive(io: MemberIo<State>, from: number, pdu: Buffer): { slot: number; data: Buffer } | undefined;
    };
  };
  readonly serving: {
    /** The messages with which a device starts. */
    readonly opens: readonly NasMessage[];
    /** Without an outcome, its last message is repeated whenever the device repeats its own. */
    authenticate(io: ServingIo, first: object): Role<ServingOutcome | undefined>;
    /** Work that no device starts, such as reports. It runs every ten seconds and before the node stops. */
    maintain?(context: ServingContext): Role<void>;
    /**
     * Runs after each roster, and replaces what that has voided. For a `warm` group it also runs every ten seconds, and
     * fetches all that a member could need.
     */
    restock?(context: ServingContext, gid: number, warm: boolean): Role<void>;
    /** Sees the protected messages of a session that the node itself has no use for. */
    inSession?(io: SessionIo, plain: Buffer): void;
    lookupImsi?(context: ServingContext, group: Membership): Role<string>;
  };
  /** Absent where the standard AIR is all that the protocol needs. */
  readonly home?: {
    readonly handlers: readonly Handler<Settings>[];
    /** The device state of each of these members, as of now. */
    provision(group: GroupIo<Settings>, members: readonly Member[]): Promise<State[]>;
  };
}
