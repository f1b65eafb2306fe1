import { BackgroundJobs } from "../core/background-jobs.ts";
import { hasCode, MusterError, messageOf } from "../core/errors.ts";
import { type Logger, silent } from "../core/log.ts";
import { background } from "../core/shared-calls.ts";
import { all, type Role, sleep, Task, toPromise } from "../core/task.ts";
import type { Identity, ServingOutcome } from "../protocols/protocol.ts";
import { protocols, standardProtocol } from "../protocols/registry.ts";
import { Request as EnrolRequest } from "../protocols/shared/enrolment/messages.ts";
import { refusalOf } from "../subscription/events.ts";
import { answerHome, type HomeOrders } from "../visited/from-home.ts";
import { HomeClient } from "../visited/home-client.ts";
import { IncidentReporter } from "../visited/incidents.ts";
import { REWATCH_MS, Rosters } from "../visited/rosters.ts";
import { StateTable } from "../visited/state-table.ts";
import { WarmGroups } from "../visited/warm-groups.ts";
import { DEFAULT_ENTERPRISE } from "../wire/diameter/exchange.ts";
import { HomeRefusal } from "../wire/diameter/failures.ts";
import type { LinkAddress } from "../wire/link.ts";
import { keysOnly } from "../wire/nas/channel.ts";
import { Conversation, type Patience, T3410, T3460 } from "../wire/nas/conversation.ts";
import { taiList } from "../wire/nas/emm.ts";
import { messageKey, type NasMessage } from "../wire/nas/message.ts";
import { Batch, ConfirmRequest, Direct } from "../wire/nas/relay.ts";
import { withoutOldProtection } from "../wire/nas/security-mode.ts";
import { Reassembler, Segment, split } from "../wire/nas/segment.ts";
import { ProtocolContext } from "./context.ts";
import { EnrolmentRelay } from "./enrolment.ts";
import { FloodGuard } from "./flood-guard.ts";
import { HomeQueue } from "./home-queue.ts";
import { ServingCounters, type ServingNodeOptions } from "./options.ts";
import { Procedure } from "./procedure.ts";
import { ProcedureTable } from "./procedures.ts";
import { rejectionFor } from "./rejection.ts";
import { Admissions, DownlinkRelay, isRelayed, relayedAddress } from "./relay.ts";
import { SessionReporter } from "./reporter.ts";
import { Revocations } from "./revocations.ts";
import { DeviceSession, type Session, type SessionOwner } from "./session.ts";
import { SessionTable } from "./sessions.ts";
import { Upkeep } from "./upkeep.ts";

const FLUSH_MS = 200;
const MAINTAIN_MS = 10_000;
/** As long as a device repeats its last message. */
const LINGER_MS = 3 * T3410;
const SWEEP_ENTRIES = 500;
const MAX_HELD_SEGMENTS = 32_768;

/** The serving network's authenticator, without sockets or a clock of its own. */
export class ServingNode implements SessionOwner {
  readonly counters = new ServingCounters();
  readonly sessions = new SessionTable();
  readonly table: StateTable;
  readonly #procedures: ProcedureTable;
  readonly #reporter: SessionReporter;
  readonly #incidents: IncidentReporter;
  readonly #revocations: Revocations;
  readonly #upkeep: Upkeep;
  readonly #jobs: BackgroundJobs;
  readonly #openers = new Map<number, [ProtocolContext, NasMessage]>();
  readonly #contexts: ProtocolContext[];
  readonly #enrolments = new EnrolmentRelay();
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
    const { table, counters, sessions } = this;
    const [admissions, log] = [this.#admissions, this.#log];
    this.#jobs = new BackgroundJobs(env, log);
    this.#procedures = new ProcedureTable(counters, options.maxHalfOpen);
    const rosters = new Rosters({ home, state: table.scope("roster"), onChange: this.#rosterChanged.bind(this) });
    const reporter = new SessionReporter({ env, home, sessions, log });
    this.#reporter = reporter;
    this.#incidents = new IncidentReporter({ env, home, log });
    this.#revocations = new Revocations({ rosters, sessions, reporter });
    const guard = new FloodGuard(env, counters, options.unprovenRate);
    const refused = this.#refused.bind(this);
    const queue = options.maxHomeRequests ? new HomeQueue(env, options.maxHomeRequests) : undefined;
    const parts = { env, location, home, table, admissions, guard, queue, rosters, unrepaired, refused };
    this.#relay = new DownlinkRelay(env, (leader, batch): void => this.transmit(leader, batch));
    const contexts = protocols.map((protocol) => new ProtocolContext(protocol, parts));
    this.#contexts = contexts;
    for (const context of contexts) {
      for (const message of context.protocol.serving.opens) this.#openers.set(message.key, [context, message]);
    }
    const warm = new WarmGroups({ names: options.warm ?? [], state: table.scope("warm"), home, rosters, log });
    this.#upkeep = new Upkeep({ contexts, rosters, warm, log });
    this.#jobs.every(FLUSH_MS, (): void => {
      for (const { context, outcome } of admissions.expire(env.now())) {
        this.#refused(context, outcome.identity, new MusterError("timeout", "the member never confirmed its key"));
      }
      reporter.tick();
      this.#incidents.tick();
      this.#upkeep.tick();
      this.table.sweep(SWEEP_ENTRIES);
      this.table.flush();
    });
    this.#jobs.every(MAINTAIN_MS, (): void => background(this.#upkeep.run()));
    this.#jobs.every(REWATCH_MS, (): void => this.#reconnected());
    const orders: HomeOrders = {
      roster: (roster): Role<void> => rosters.pushed(roster),
      cancel: (imsi, why): void => this.#revocations.cancel(imsi, why),
      reset: (): void => {
        reporter.startOver(sessions.all());
        this.#reconnected();
      },
    };
    options.home.listen?.(
      (request) => toPromise(answerHome(request, identity, enterprise, orders)),
      (): void => this.#reconnected(),
    );
    this.#reconnected();
    options.radio.listen((address, pdu): void => this.#receive(address, pdu));
  }

  /** Attaches in progress. */
  get halfOpen(): number {
    return this.#procedures.size;
  }

  /** Does the background work once, and sends home every report that is waiting. */
  async maintain(): Promise<void> {
    await toPromise(all([this.#upkeep.run(), this.#reporter.flush()]));
  }

  /** Before the node stops for good: tells home that it serves no one any more. */
  signOff(): Promise<void> {
    this.#reporter.startOver([]);
    return toPromise(this.#reporter.flush());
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
    this.#reporter.note(session);
    this.#jobs.guarded((): void => this.#options.onDetach?.(session));
  }

  #reconnected(): void {
    if (this.#stopped) return;
    this.#reporter.reconnected();
    this.#upkeep.reconnected();
  }

  #rosterChanged(gid: number): void {
    if (this.#stopped) return;
    this.#revocations.expel(gid);
    this.#upkeep.changed(gid);
    this.table.flush();
  }

  #receive(address: LinkAddress, pdu: Buffer): void {
    if (this.#stopped) return;
    try {
      const whole =
        messageKey(pdu) === Segment.key ? this.#reassembler.add(address, pdu, this.#options.env.now()) : pdu;
      if (whole && !this.#dispatch(address, withoutOldProtection(whole))) this.counters.unexpected++;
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
    if (key === EnrolRequest.key) return this.#enrol(address, pdu);
    const opening = this.#openers.get(key);
    if (!opening) {
      const session = this.sessions.at(address);
      return session?.acceptAgain(pdu) || procedure?.conversation.deliver(pdu) || (session?.receive(pdu) ?? false);
    }
    if (!this.#accepting) return false;
    const [context, message] = opening;
    const first = message.decode(pdu);
    this.#begin(address, context, pdu, (io) =>
      this.#attach(address, io, context.protocol.serving.authenticate(io, first)),
    );
    return true;
  }

  #enrol(address: LinkAddress, pdu: Buffer): boolean {
    const request = EnrolRequest.decode(pdu);
    const context = this.#contexts.find(({ protocol }) => protocol.vocabulary.id === request.protocol);
    if (!context || !this.#accepting) return false;
    this.#begin(address, context, pdu, (io) => this.#attach(address, io, this.#enrolments.carry(io, request)));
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

  *#attach(address: LinkAddress, procedure: Procedure, role: Role<ServingOutcome | undefined>): Role<void> {
    const outcome = yield* role;
    if (outcome) return yield* this.#establish(address, procedure, procedure.dated(outcome));
    procedure.opener = undefined;
    if (!procedure.keepsAnswer) return;
    procedure.lingering = true;
    yield* sleep(this.#options.env, LINGER_MS);
  }

  *#establish(address: LinkAddress, procedure: Procedure, outcome: ServingOutcome, ticket?: string): Role<void> {
    procedure.claims(outcome.identity);
    const { protocol } = procedure.context;
    this.#revocations.check(protocol, outcome);
    const security = outcome.accept ? keysOnly(outcome.kasme, "serving") : yield* procedure.confirm(outcome);
    // Its removal may have come in the meantime.
    this.#revocations.check(protocol, outcome);
    if (ticket && !this.#admissions.use(ticket)) throw new MusterError("rejected", "the admission has been used");
    for (const rival of this.sessions.rivals(address, outcome.identity)) if (rival?.open) this.ended(rival);
    const session = new DeviceSession(this, procedure.context, address, outcome, security);
    session.ticket = ticket;
    procedure.accept(security, outcome, this.#taiList);
    this.sessions.add(session);
    this.#reporter.note(session);
    if (outcome.identity.group) this.#incidents.proved(outcome.identity);
    this.counters.attached++;
    this.#options.observeKey?.(session, outcome.kasme);
    this.#jobs.guarded((): void => this.#options.onAttach?.(session));
    if (outcome.accept) return session.rememberAccept(procedure.conversation);
    // Attach Accept is repeated until anything genuine comes back.
    yield* procedure.conversation.await((pdu) => session.receive(pdu) || undefined);
  }

  #refused({ protocol: { name } }: ProtocolContext, identity: Identity | undefined, error: unknown): void {
    this.counters.refused++;
    // Home has noted the AIRs that it refused.
    if (!(error instanceof HomeRefusal && name === standardProtocol.name))
      this.#incidents.refused(identity, refusalOf(error));
    if (error instanceof MusterError)
      this.#jobs.guarded((): void => this.#options.onRefuse?.({ protocol: name, identity, error }));
    else this.#log.error({ protocol: name, cause: messageOf(error) }, "an attach failed unexpectedly");
  }
}
