import { randomFraction } from "../core/env.ts";
import { hasCode, MusterError } from "../core/errors.ts";
import { type Role, sleep, Task, toPromise } from "../core/task.ts";
import type { Credentials } from "../protocols/shared/credentials.ts";
import { keysOnly, openAs, protectData, secretOf } from "../wire/nas/channel.ts";
import { Conversation, T3410, T3411, T3460 } from "../wire/nas/conversation.ts";
import { AttachComplete, DetachAccept, DetachRequest, NetworkDetachRequest } from "../wire/nas/emm.ts";
import { ESM_DUMMY, EsmDataTransport } from "../wire/nas/esm.ts";
import { messageKey } from "../wire/nas/message.ts";
import { ConfirmRequest, Direct, Relayed, ticketOf } from "../wire/nas/relay.ts";
import { type NasSecurity, SecurityHeader } from "../wire/nas/security.ts";
import { Reassembler, Segment, split } from "../wire/nas/segment.ts";
import { Attempt } from "./attempt.ts";
import { Enroller } from "./enroller.ts";
import { type CardUsim, type DeviceSetting, type Host, type HostSession, MemberContext } from "./member.ts";
import { LeaderRelay } from "./relay.ts";

/** The attach attempt counter of TS 24.301 clause 5.5.1.1. */
const DEFAULT_ATTEMPTS = 5;
/** EPS detach with switch-off, which the network does not answer (clause 9.9.3.7). */
const SWITCH_OFF = 0x9;

export interface DeviceNodeSetting extends DeviceSetting {
  transmit(id: number, pdu: Buffer): void;
  /** Without a local link, each device of a leader's protocol is its own leader. */
  transmitLocal?(device: DeviceNode, to: number | undefined, pdu: Buffer): void;
  onPeerMessage?(device: DeviceNode, slot: number, data: Buffer): void;
  /** Scales the device's first waits as it does the serving node's; the default gives the standard's timers. */
  retransmitMs?: number | undefined;
  attempts?: number | undefined;
  onMessage?(device: DeviceNode, data: Buffer): void;
  /** The network ended the session. */
  onDetach?(device: DeviceNode): void;
  /** For the lab, which checks that both ends hold the same key. */
  observeKey?(device: DeviceNode, kasme: Buffer): void;
}

/** One device, without a socket or a clock of its own. */
export class DeviceNode implements Host {
  readonly id: number;
  readonly credentials: Credentials;
  readonly card: CardUsim | undefined;
  /** PDUs that could not be decoded, or that nothing was waiting for. */
  dropped = 0;
  readonly setting: DeviceNodeSetting;
  /** The attempt in progress. */
  #io: Attempt | undefined;
  /** Where a leader admitted this device: whom its confirmation goes through, and the name of its session. */
  #relayed: { leader: number; ticket: Buffer } | undefined;
  #relay: LeaderRelay | undefined;
  /** Messages to other members that are under way. */
  #errands: Set<MemberContext> | undefined;
  #conversation: Conversation | undefined;
  #security: NasSecurity | undefined;
  #session: HostSession | undefined;
  #reassembler: Reassembler | undefined;
  #abort: (() => void) | undefined;

  constructor(setting: DeviceNodeSetting, id: number, credentials: Credentials, card?: CardUsim) {
    const { name, home } = setting.protocol;
    if (!card && !("k" in credentials.key)) {
      throw new MusterError("invalid-input", `the credentials of ${credentials.imsi} work only with their SIM card`);
    }
    if (!card && home && (!credentials.group || credentials.protocols[name] === undefined)) {
      throw new MusterError("invalid-input", `the credentials of ${credentials.imsi} hold nothing for ${name}`);
    }
    this.setting = setting;
    this.id = id;
    this.card = card;
    this.credentials = credentials;
  }

  get attached(): boolean {
    return this.#security !== undefined;
  }

  get session(): HostSession | undefined {
    const security = this.#security;
    if (!security) return undefined;
    this.#session ??= {
      secret: secretOf(security),
      sendProtected: (plain): void => this.#transmit(security.protect(plain, SecurityHeader.ciphered)),
    };
    return this.#session;
  }

  /** The last PDU that the attach took, and the reply that a copy of it gets. */
  get lastExchange(): Conversation["lastExchange"] {
    return this.#conversation?.lastExchange;
  }

  /** Starts afresh, as after a power cut. */
  attach(done: (error?: unknown) => void): void {
    const relay = this.#relay;
    this.stop();
    this.#relay = relay;
    const task = new Task(this.#keepTrying(), (error): void => {
      this.#abort = this.#io = undefined;
      if (error) this.#conversation = undefined;
      done(error);
    });
    this.#abort = (): void => {
      task.cancel();
      done(new MusterError("closed", "the attach was called off"));
    };
    task.start();
  }

  send(data: Uint8Array | string): void {
    if (!this.#security) throw new MusterError("not-attached", "the device is not attached");
    this.#transmit(protectData(this.#security, data));
  }

  async sendToPeer(slot: number, data: Uint8Array | string): Promise<void> {
    const { device, name } = this.setting.protocol;
    if (!device.peer) throw new MusterError("invalid-argument", `${name} has no keys between devices`);
    const io = new MemberContext(this);
    this.#errands = (this.#errands ?? new Set()).add(io);
    try {
      await toPromise(device.peer.send(io, slot, Buffer.from(data as Uint8Array)));
    } finally {
      this.#errands.delete(io);
    }
  }

  sendLocal(to: number | undefined, pdu: Buffer): void {
    this.setting.transmitLocal?.(this, to, pdu);
  }

  startRelaying(): void {
    this.#relay ??= new LeaderRelay(this.setting.env, this.#transmitRadio.bind(this), this.sendLocal.bind(this));
  }

  detach(): void {
    const request = { ksi: 0, detachType: SWITCH_OFF, identity: { imsi: this.credentials.imsi } };
    if (this.#security) this.#transmit(this.#security.protect(DetachRequest.encode(request), SecurityHeader.ciphered));
    this.stop();
  }

  /** Forgets all but the credentials, and tells no one. */
  stop(): void {
    const abort = this.#abort;
    this.#abort = this.#conversation = this.#security = this.#reassembler = undefined;
    this.#io = this.#relayed = this.#relay = this.#session = undefined;
    abort?.();
  }

  receive(pdu: Buffer): void {
    try {
      let whole: Buffer | undefined = pdu;
      if (messageKey(pdu) === Segment.key) {
        this.#reassembler ??= new Reassembler();
        whole = this.#reassembler.add(0, pdu, this.setting.env.now());
      }
      if (whole && !this.#relay?.fromServing(whole) && !this.#dispatch(whole)) this.dropped++;
    } catch (error) {
      this.#drop(error);
    }
  }

  receiveLocal(from: number, pdu: Buffer): void {
    try {
      if (messageKey(pdu) === Relayed.key) {
        const inner = Relayed.decode(pdu).pdu;
        if (from !== this.#relayed?.leader) this.#relay?.fromMember(from, inner);
        else if (!this.#dispatch(inner)) this.dropped++;
        return;
      }
      this.#io?.port?.deliver(from, pdu);
      for (const errand of this.#errands ?? []) errand.port?.deliver(from, pdu);
      const message = this.setting.protocol.device.peer?.receive(new MemberContext(this), from, pdu);
      if (message) this.setting.onPeerMessage?.(this, message.slot, message.data);
    } catch (error) {
      this.#drop(error);
    }
  }

  #drop(error: unknown): void {
    if (!hasCode(error, "malformed")) throw error;
    this.dropped++;
  }

  #dispatch(pdu: Buffer): boolean {
    if (this.#conversation?.repeats(pdu)) {
      this.#conversation.replyAgain();
      return true;
    }
    if (!this.#security) return this.#conversation?.deliver(pdu) ?? false;
    const plain = openAs(this.#security, SecurityHeader.ciphered, pdu);
    if (!plain) return false;
    const key = messageKey(plain);
    if (key === EsmDataTransport.key) this.setting.onMessage?.(this, EsmDataTransport.decode(plain).data);
    else if (key === NetworkDetachRequest.key) {
      this.#transmit(this.#security.protect(DetachAccept.encode({}), SecurityHeader.ciphered));
      this.stop();
      this.setting.onDetach?.(this);
    } else for (const errand of this.#errands ?? []) errand.inbox?.deliver(0, plain);
    return true;
  }

  /** A message of the session, which never goes through the leader. */
  #transmit(pdu: Buffer): void {
    this.#transmitRadio(this.#relayed ? Direct.encode({ ticket: this.#relayed.ticket, pdu }) : pdu);
  }

  #transmitAttaching(pdu: Buffer): void {
    if (this.#relayed) this.sendLocal(this.#relayed.leader, Relayed.encode({ pdu }));
    else this.#transmitRadio(pdu);
  }

  #transmitRadio(pdu: Buffer): void {
    split(pdu, (part): void => this.setting.transmit(this.id, part));
  }

  *#keepTrying(): Role<void> {
    const { env, attempts = DEFAULT_ATTEMPTS, retransmitMs = T3460 } = this.setting;
    const scale = retransmitMs / T3460;
    // It outwaits the serving node, so a new attempt never meets the remains of the last.
    const patience = { firstMs: scale * T3410, longestMs: T3410, giveUpMs: 3 * T3410 };
    const converse = (): Conversation => {
      this.#io = this.#relayed = undefined;
      this.#conversation = new Conversation(env, patience, (pdu): void => this.#transmitAttaching(pdu));
      return this.#conversation;
    };
    const enroller = new Enroller(this);
    for (let attempt = 1; ; ) {
      try {
        yield* enroller.beforeAttempt(() => new Attempt(this, converse()));
        return yield* this.#attempt(converse());
      } catch (error) {
        if (enroller.mends(error)) continue;
        if (attempt >= attempts || !hasCode(error, "timeout", "busy", "home-unreachable")) throw error;
      }
      this.#conversation = this.#io = this.#relayed = undefined;
      // Devices that failed together must not all return together.
      yield* sleep(env, Math.min(scale * 2 ** (attempt++ - 1), 1) * T3411 * (1 + randomFraction(env.random)));
    }
  }

  *#attempt(conversation: Conversation): Role<void> {
    const io = new Attempt(this, conversation);
    this.#io = io;
    const outcome = yield* this.setting.protocol.device.attach(io);
    this.#io = undefined;
    const { kasme, leader } = outcome;
    if (leader !== undefined) {
      const ticket = ticketOf(kasme);
      if (leader !== this.id) this.#relayed = { leader, ticket };
      io.send(ConfirmRequest, { ticket });
    }
    const { security, assignment } = outcome.accepted
      ? { security: keysOnly(kasme, "device"), assignment: {} }
      : yield* io.confirm(kasme);
    outcome.confirmed?.(assignment);
    io.save();
    this.#security = security;
    this.setting.observeKey?.(this, kasme);
    if (!outcome.accepted)
      conversation.send(security.protect(AttachComplete.encode({ esm: ESM_DUMMY }), SecurityHeader.ciphered));
  }
}
