import { BackgroundJobs } from "../core/background-jobs.ts";
import type { Env } from "../core/env.ts";
import { hasCode, MusterError, messageOf } from "../core/errors.ts";
import { type Logger, silent } from "../core/log.ts";
import { background } from "../core/shared-calls.ts";
import { all, type Role, sleep, Task, toPromise } from "../core/task.ts";
import type { Identity, Protocol, ServingOutcome } from "../protocols/protocol.ts";
import { protocolNamed, protocols, type Unrepaired } from "../protocols/registry.ts";
import { answerHome } from "../visited/from-home.ts";
import { HomeClient } from "../visited/home-client.ts";
import { REWATCH_MS, Rosters } from "../visited/rosters.ts";
import type { StateFile } from "../visited/state-file.ts";
import { StateTable } from "../visited/state-table.ts";
import type { Origin } from "../wire/diameter/answer.ts";
import { DEFAULT_ENTERPRISE } from "../wire/diameter/exchange.ts";
import type { HomeLink, LinkAddress, RadioLink } from "../wire/link.ts";
import { Conversation, type Patience, T3410, T3460 } from "../wire/nas/conversation.ts";
import { taiList } from "../wire/nas/emm.ts";
import type { Location } from "../wire/nas/location.ts";
import { messageKey, type NasMessage } from "../wire/nas/message.ts";
import { Batch, ConfirmRequest, Direct } from "../wire/nas/relay.ts";
import { Reassembler, Segment, split } from "../wire/nas/segment.ts";
import { ProtocolContext } from "./context.ts";
import { FloodGuard } from "./flood-guard.ts";
import { Procedure } from "./procedure.ts";
import { ProcedureTable } from "./procedures.ts";
import { rejectionFor } from "./rejection.ts";
import { Admissions, DownlinkRelay, isRelayed, relayedAddress } from "./relay.ts";
import { DeviceSession, type Session, type SessionOwner } from "./session.ts";
import { SessionTable } from "./sessions.ts";

const FLUSH_MS = 200;
const MAINTAIN_MS = 10_000;
/** As long as a device repeats its last message. */
const LINGER_MS = 3 * T3410;
const SWEEP_ENTRIES = 500;
const MAX_HELD_SEGMENTS = 32_768;

export interface Refusal {
  protocol: string;
  /** Who the device claimed to be, if it got that far. */
  identity: Identity | undefined;
  error: MusterError;
}

/** What a host program hears of. */
export interface ServingEvents {
  onAttach?(session: Session): void;
  onMessage?(session: Session, data: Buffer): void;
  /** The device detached, the host detached it, or a new attach took the session's place. */
  onDetach?(session: Session): void;
  onRefuse?(refusal: Refusal): void;
}

export interface ServingNodeOptions extends ServingEvents {
  env: Env;
  radio: RadioLink;
  home: HomeLink;
  identity: Origin;
  location: Location;
  stateFile?: StateFile | undefined;
  enterprise?: number | undefined;
  /** The wait before the first retransmission; it doubles up to T3460. */
  retransmitMs?: number | undefined;
  maxHalfOpen?: number | undefined;
  unprovenRate?: number | undefined;
  log?: Logger | undefined;
  unrepaired?: Unrepaired | undefined;
  /** For the lab, which checks that both ends hold the same key. */
  observeKey?(session: Session, kasme: Buffer): void;
}

export class ServingCounters {
  attached = 0;
  refused = 0;
  /** PDUs that could not be decoded. */
  malformed = 0;
  /** PDUs that nothing was waiting for, or whose protection was wrong. */
  unexpected = 0;
  /** Attaches given up to make room for newer ones. */
  evicted = 0;
  /** Attaches told to come back later, because too many others had asked home in vain. */
  turnedAway = 0;
}

/** The serving network's authenticator, without sockets or a clock of its own. */
export class ServingNode implements SessionOwner {
  readonly counters = new ServingCounters();
  readonly sessions = new SessionTable();
  readonly table: StateTable;
  readonly #procedures: ProcedureTable;
  readonly #rosters: Rosters;
  readonly #jobs: BackgroundJobs;
  readonly #openers = new Map<number, [ProtocolContext, NasMessage]>();
  readonly #contexts: ProtocolContext[];
  readonly #reassembler = new Reassembler(MAX_HELD_SEGMENTS);
  readonly #admissions = new Admissions();
  readonly #relay: DownlinkRelay;
  readonly #options: ServingNodeOptions;
  readonly #patience: Patience;
  readonly #taiList: Buffer;
  readonly #log: Logger;
  #accepting = true;
  #stopped = false;

  constructor(options: ServingNodeOptions) {
    const { env, location, identity, enterprise = DEFAULT_ENTERPRISE, unrepaired } = options;
    this.#options = options;
    this.#log = options.log ?? silent;
    this.#patience = { firstMs: options.retransmitMs ?? T3460, longestMs: T3460, giveUpMs: 5 * T3460 };
    this.#taiList = taiList(location.snId, location.tac);
    this.table = new StateTable(env, options.stateFile);
    const home = new HomeClient({ link: options.home, env, identity, snId: location.snId, enterprise });
    const { table, counters } = this;
    const admissions = this.#admissions;
    this.#jobs = new BackgroundJobs(env, this.#log);
    this.#procedures = new ProcedureTable(counters, options.maxHalfOpen);
    this.#rosters = new Rosters({ home, state: table.scope("roster"), onChange: this.#expel.bind(this) });
    const guard = new FloodGuard(env, counters, options.unprovenRate);
    const parts = {
      env,
      location,
      home,
      table,
      admissions,
      guard,
      rosters: this.#rosters,
      unrepaired,
      refused: this.#refused.bind(this),
    };
    this.#relay = new DownlinkRelay(env, (leader, batch): void => this.transmit(leader, batch));
    this.#contexts = protocols.map((protocol) => new ProtocolContext(protocol, parts));
    for (const context of this.#contexts) {
      for (const message of context.protocol.serving.opens) this.#openers.set(message.key, [context, message]);
    }
    this.#jobs.every(FLUSH_MS, (): void => {
      for (const { context, outcome } of admissions.expire(env.now())) {
        this.#refused(context, outcome.identity, new MusterError("timeout", "the member never confirmed its key"));
      }
      this.table.sweep(SWEEP_ENTRIES);
      this.table.flush();
    });
    this.#jobs.every(MAINTAIN_MS, (): void => void this.maintain());
    this.#jobs.every(REWATCH_MS, (): void => this.#reconnected());
    options.home.listen?.(
      (request) =>
        toPromise(
          answerHome(request, identity, enterprise, {
            roster: (roster) => this.#rosters.pushed(roster),
            reset: () => this.#reconnected(),
          }),
        ),
      (): void => this.#reconnected(),
    );
    this.#reconnected();
    options.radio.listen((address, pdu): void => this.#receive(address, pdu));
  }

  /** Attaches in progress. */
  get halfOpen(): number {
    return this.#procedures.size;
  }

  /** Does each protocol's background work once. */
  async maintain(): Promise<void> {
    const log = this.#log;
    background(this.#rosters.catchUp());
    await toPromise(
      all(
        this.#contexts.map(function* (context: ProtocolContext): Role<void> {
          const { serving, name } = context.protocol;
          try {
            if (serving.maintain) yield* context.shared("maintain", serving.maintain.bind(serving, context));
          } catch (error) {
            log.warn({ protocol: name, cause: messageOf(error) }, "background work is put off");
          }
        }),
      ),
    );
  }

  /** Lets the attaches in progress end, and starts no more. */
  drain(): void {
    this.#accepting = false;
  }

  stop(): void {
    this.#stopped = true;
    this.#jobs.stop();
    this.#procedures.clear();
  }

  transmit(address: LinkAddress, pdu: Buffer): void {
    if (this.#stopped) return;
    if (isRelayed(address)) this.#relay.send(address, pdu);
    else split(pdu, (part): void => this.#options.radio.send(address, part));
  }

  received(session: Session, data: Buffer): void {
    this.#jobs.guarded((): void => this.#options.onMessage?.(session, data));
  }

  ended(session: DeviceSession): void {
    session.open = false;
    this.sessions.remove(session);
    this.#jobs.guarded((): void => this.#options.onDetach?.(session));
  }

  #reconnected(): void {
    if (this.#stopped) return;
    this.#rosters.doubt();
    background(this.#rosters.catchUp());
  }

  #expel(gid: number): void {
    for (const session of this.sessions.ofGroup(gid)) {
      if (this.#bars(protocolNamed(session.protocol), session.identity)) session.detach();
    }
  }

  #bars({ vocabulary }: Protocol, { group }: Identity): boolean {
    return !!group && this.#rosters.bars(vocabulary.id, group.gid, group.slot, 0);
  }

  #requireMember(protocol: Protocol, identity: Identity): void {
    if (identity.group) this.#rosters.watch(identity.group.gid);
    if (this.#bars(protocol, identity)) throw new MusterError("unknown-subscriber", "home has removed the member");
  }

  #receive(address: LinkAddress, pdu: Buffer): void {
    if (this.#stopped) return;
    try {
      const whole =
        messageKey(pdu) === Segment.key ? this.#reassembler.add(address, pdu, this.#options.env.now()) : pdu;
      if (whole && !this.#dispatch(address, whole)) this.counters.unexpected++;
    } catch (error) {
      if (hasCode(error, "malformed")) this.counters.malformed++;
      else this.#log.error({ cause: messageOf(error) }, "cannot handle a NAS message");
    }
  }

  #dispatch(address: LinkAddress, pdu: Buffer): boolean {
    const key = messageKey(pdu);
    if (key === Batch.key && !isRelayed(address)) {
      for (const item of Batch.decode(pdu).items) this.#receive(relayedAddress(address, item.member), item.pdu);
      return true;
    }
    if (key === Direct.key) return this.#direct(address, Direct.decode(pdu));
    const procedure = this.#procedures.at(address);
    if (procedure?.opener?.equals(pdu) || (procedure?.lingering && procedure.conversation.repeats(pdu))) {
      procedure.conversation.replyAgain();
      return true;
    }
    if (key === ConfirmRequest.key) return this.#confirm(address, pdu);
    const opening = this.#openers.get(key);
    if (!opening) return procedure?.conversation.deliver(pdu) || (this.sessions.at(address)?.receive(pdu) ?? false);
    if (!this.#accepting) return false;
    const [context, message] = opening;
    const first = message.decode(pdu);
    this.#begin(address, context, pdu, (procedure) => this.#attach(address, procedure, first));
    return true;
  }

  #confirm(address: LinkAddress, request: Buffer): boolean {
    const ticket = ConfirmRequest.decode(request).ticket.toString("latin1");
    const admission = this.#admissions.get(ticket);
    if (!admission) return false;
    this.#begin(address, admission.context, request, (procedure) =>
      this.#establish(address, procedure, admission.outcome, ticket),
    );
    return true;
  }

  #direct(address: LinkAddress, { ticket, pdu }: { ticket: Buffer; pdu: Buffer }): boolean {
    const session = this.sessions.holding(ticket.toString("latin1"));
    const move = (): void => {
      if (!session || session.address === address) return;
      this.#procedures.end(session.address);
      this.sessions.remove(session);
      const former = this.sessions.at(address);
      if (former) this.ended(former);
      session.address = address;
      this.sessions.add(session);
    };
    return session?.receive(pdu, move) ?? false;
  }

  /** A session at the same address lives on, since nothing has been proved yet. */
  #begin(address: LinkAddress, context: ProtocolContext, opener: Buffer, role: (io: Procedure) => Role<void>): void {
    const conversation = new Conversation(
      this.#options.env,
      this.#patience,
      (pdu) => this.transmit(address, pdu),
      opener,
    );
    const procedure = new Procedure(context, conversation, opener);
    this.#procedures.add(address, procedure);
    procedure.task = new Task(role(procedure), (error): void => {
      this.#procedures.end(address);
      if (!error || !procedure.opener) return;
      const rejection = rejectionFor(error);
      if (rejection) this.transmit(address, rejection);
      this.#refused(context, procedure.claimed, error);
    });
    procedure.task.start();
  }

  *#attach(address: LinkAddress, procedure: Procedure, first: object): Role<void> {
    const outcome = yield* procedure.context.protocol.serving.authenticate(procedure, first);
    if (outcome) return yield* this.#establish(address, procedure, outcome);
    procedure.opener = undefined;
    procedure.lingering = true;
    yield* sleep(this.#options.env, LINGER_MS);
  }

  *#establish(address: LinkAddress, procedure: Procedure, outcome: ServingOutcome, ticket?: string): Role<void> {
    procedure.claims(outcome.identity);
    const { protocol } = procedure.context;
    this.#requireMember(protocol, outcome.identity);
    const security = yield* procedure.confirm(outcome);
    // Its removal may have come in the meantime.
    this.#requireMember(protocol, outcome.identity);
    if (ticket && !this.#admissions.use(ticket)) throw new MusterError("rejected", "the admission has been used");
    for (const rival of this.sessions.rivals(address, outcome.identity)) if (rival?.open) this.ended(rival);
    const session = new DeviceSession(this, procedure.context, address, outcome.identity, security);
    session.ticket = ticket;
    procedure.accept(security, outcome, this.#taiList);
    this.sessions.add(session);
    this.counters.attached++;
    this.#options.observeKey?.(session, outcome.kasme);
    this.#jobs.guarded((): void => this.#options.onAttach?.(session));
    // Attach Accept is repeated until anything genuine comes back.
    yield* procedure.conversation.await((pdu) => session.receive(pdu) || undefined);
  }

  #refused({ protocol: { name } }: ProtocolContext, identity: Identity | undefined, error: unknown): void {
    this.counters.refused++;
    if (error instanceof MusterError)
      this.#jobs.guarded((): void => this.#options.onRefuse?.({ protocol: name, identity, error }));
    else this.#log.error({ protocol: name, cause: messageOf(error) }, "an attach failed unexpectedly");
  }
}
