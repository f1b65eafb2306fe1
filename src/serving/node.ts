import type { Env, Timer } from "../core/env.ts";
import { hasCode, MusterError, messageOf } from "../core/errors.ts";
import { type Logger, silent } from "../core/log.ts";
import { all, type Role, Task, toPromise } from "../core/task.ts";
import type { ServingOutcome } from "../protocols/protocol.ts";
import { protocols, type Unrepaired } from "../protocols/registry.ts";
import type { StateFile } from "../store/state-file.ts";
import type { Identity } from "../wire/diameter/answer.ts";
import { DEFAULT_ENTERPRISE } from "../wire/diameter/exchange.ts";
import type { HomeLink, LinkAddress, RadioLink } from "../wire/link.ts";
import { Conversation, type Patience, T3460 } from "../wire/nas/conversation.ts";
import { taiList } from "../wire/nas/emm.ts";
import type { Location } from "../wire/nas/location.ts";
import { messageKey, type NasMessage } from "../wire/nas/message.ts";
import { Reassembler, Segment, split } from "../wire/nas/segment.ts";
import { ProtocolContext } from "./context.ts";
import { HomeClient } from "./home-client.ts";
import { Procedure } from "./procedure.ts";
import { rejectionFor } from "./rejection.ts";
import { DeviceSession, type Session, type SessionOwner } from "./session.ts";
import { SessionTable } from "./sessions.ts";
import { StateTable } from "./state.ts";

const FLUSH_MS = 200;
const MAINTAIN_MS = 10_000;
const SWEEP_ENTRIES = 500;
const DEFAULT_MAX_HALF_OPEN = 100_000;
const MAX_HELD_SEGMENTS = 32_768;

/** What a host program hears of. */
export interface ServingEvents {
  onAttach?(session: Session): void;
  onMessage?(session: Session, data: Buffer): void;
  /** The device detached, the host detached it, or a new attach took the session's place. */
  onDetach?(session: Session): void;
  onRefuse?(refusal: { protocol: string; error: MusterError }): void;
}

export interface ServingNodeOptions extends ServingEvents {
  env: Env;
  radio: RadioLink;
  home: HomeLink;
  identity: Identity;
  location: Location;
  stateFile?: StateFile | undefined;
  enterprise?: number | undefined;
  /** The wait before the first retransmission; it doubles up to T3460. */
  retransmitMs?: number | undefined;
  maxHalfOpen?: number | undefined;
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
}

/** The serving network's authenticator, without sockets or a clock of its own. */
export class ServingNode implements SessionOwner {
  readonly counters = new ServingCounters();
  readonly sessions = new SessionTable();
  readonly table: StateTable;
  private readonly procedures = new Map<LinkAddress, Procedure>();
  private readonly openers = new Map<number, [ProtocolContext, NasMessage]>();
  private readonly contexts: ProtocolContext[];
  private readonly reassembler = new Reassembler(MAX_HELD_SEGMENTS);
  private readonly options: ServingNodeOptions;
  private readonly patience: Patience;
  private readonly taiList: Buffer;
  private readonly log: Logger;
  private readonly timers: Timer[] = [];
  private accepting = true;
  private stopped = false;

  constructor(options: ServingNodeOptions) {
    const { env, location, identity, enterprise = DEFAULT_ENTERPRISE, unrepaired } = options;
    this.options = options;
    this.log = options.log ?? silent;
    this.patience = { firstMs: options.retransmitMs ?? T3460, longestMs: T3460, giveUpMs: 5 * T3460 };
    this.taiList = taiList(location.snId, location.tac);
    this.table = new StateTable(env, options.stateFile);
    const home = new HomeClient({ link: options.home, env, identity, snId: location.snId, enterprise });
    const parts = { env, location, home, table: this.table, unrepaired };
    this.contexts = protocols.map((protocol) => new ProtocolContext(protocol, parts));
    for (const context of this.contexts) {
      for (const message of context.protocol.serving.opens) this.openers.set(message.key, [context, message]);
    }
    this.every(FLUSH_MS, (): void => {
      this.table.sweep(SWEEP_ENTRIES);
      this.table.flush();
    });
    this.every(MAINTAIN_MS, (): void => void this.maintain());
    options.radio.listen((address, pdu): void => this.receive(address, pdu));
  }

  /** Attaches in progress. */
  get halfOpen(): number {
    return this.procedures.size;
  }

  /** Does each protocol's background work once. */
  async maintain(): Promise<void> {
    const { log } = this;
    await toPromise(
      all(
        this.contexts.map(function* (context: ProtocolContext): Role<void> {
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
    this.accepting = false;
  }

  stop(): void {
    this.stopped = true;
    for (const timer of this.timers) timer.cancel();
    for (const procedure of this.procedures.values()) procedure.task?.cancel();
    this.procedures.clear();
  }

  transmit(address: LinkAddress, pdu: Buffer): void {
    if (!this.stopped) split(pdu, (part): void => this.options.radio.send(address, part));
  }

  received(session: Session, data: Buffer): void {
    this.guarded((): void => this.options.onMessage?.(session, data));
  }

  ended(session: DeviceSession): void {
    session.open = false;
    this.sessions.remove(session);
    this.guarded((): void => this.options.onDetach?.(session));
  }

  private receive(address: LinkAddress, pdu: Buffer): void {
    if (this.stopped) return;
    try {
      const whole = messageKey(pdu) === Segment.key ? this.reassembler.add(address, pdu, this.options.env.now()) : pdu;
      if (whole && !this.dispatch(address, whole)) this.counters.unexpected++;
    } catch (error) {
      if (hasCode(error, "malformed")) this.counters.malformed++;
      else this.log.error({ cause: messageOf(error) }, "cannot handle a NAS message");
    }
  }

  private dispatch(address: LinkAddress, pdu: Buffer): boolean {
    const procedure = this.procedures.get(address);
    const opening = this.openers.get(messageKey(pdu));
    if (!opening) return procedure?.conversation.deliver(pdu) || (this.sessions.at(address)?.receive(pdu) ?? false);
    if (procedure?.opener?.equals(pdu)) {
      procedure.conversation.replyAgain();
      return true;
    }
    if (!this.accepting) return false;
    const [context, message] = opening;
    const first = message.decode(pdu);
    this.begin(address, context, pdu, (io) => context.protocol.serving.authenticate(io, first));
    return true;
  }

  /** A session at the same address lives on, since nothing has been proved yet. */
  private begin(
    address: LinkAddress,
    context: ProtocolContext,
    opener: Buffer,
    authenticate: (io: Procedure) => Role<ServingOutcome>,
  ): void {
    this.abandon(address);
    if (this.procedures.size >= (this.options.maxHalfOpen ?? DEFAULT_MAX_HALF_OPEN)) {
      this.abandon(this.procedures.keys().next().value as LinkAddress);
      this.counters.evicted++;
    }
    const conversation = new Conversation(this.options.env, this.patience, (pdu) => this.transmit(address, pdu));
    const procedure = new Procedure(context, conversation, opener);
    this.procedures.set(address, procedure);
    procedure.task = new Task(this.attach(address, procedure, authenticate(procedure)), (error): void => {
      this.procedures.delete(address);
      if (error && procedure.opener) this.refuse(address, context, error);
    });
    procedure.task.start();
  }

  private abandon(address: LinkAddress): void {
    this.procedures.get(address)?.task?.cancel();
    this.procedures.delete(address);
  }

  private *attach(address: LinkAddress, procedure: Procedure, aka: Role<ServingOutcome>): Role<void> {
    const outcome = yield* aka;
    const security = yield* procedure.confirm(outcome);
    for (const rival of this.sessions.rivals(address, outcome.identity)) if (rival?.open) this.ended(rival);
    const session = new DeviceSession(this, procedure.context, address, outcome.identity, security);
    procedure.accept(security, outcome, this.taiList);
    this.sessions.add(session);
    this.counters.attached++;
    this.options.observeKey?.(session, outcome.kasme);
    this.guarded((): void => this.options.onAttach?.(session));
    // Attach Accept is repeated until anything genuine comes back.
    yield* procedure.conversation.await((pdu) => !session.open || session.receive(pdu) || undefined);
  }

  private refuse(address: LinkAddress, { protocol }: ProtocolContext, error: unknown): void {
    this.counters.refused++;
    const rejection = rejectionFor(error);
    if (rejection) this.transmit(address, rejection);
    if (error instanceof MusterError)
      this.guarded((): void => this.options.onRefuse?.({ protocol: protocol.name, error }));
    else this.log.error({ protocol: protocol.name, cause: messageOf(error) }, "an attach failed unexpectedly");
  }

  /** A fault in the host program, or a full disk, must not take the other devices down. */
  private guarded(action: () => unknown): void {
    const report = (error: unknown): void =>
      this.log.error({ cause: messageOf(error) }, "the serving node carries on after an error");
    try {
      const result = action();
      if (result instanceof Promise) result.catch(report);
    } catch (error) {
      report(error);
    }
  }

  private every(ms: number, action: () => void): void {
    const index = this.timers.length;
    const arm = (): void => {
      this.timers[index] = this.options.env.setTimer(ms, (): void => {
        arm();
        this.guarded(action);
      });
    };
    arm();
  }
}
