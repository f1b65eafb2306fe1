import type { Env } from "../core/env.ts";
import { MusterError } from "../core/errors.ts";
import { all, type Role } from "../core/task.ts";
import type { Identity, Protocol, ServingState } from "../protocols/protocol.ts";
import { bars, type Roster, RosterPush, Watch } from "../protocols/shared/roster.ts";
import { answerTo, errorAnswer, type Origin } from "../wire/diameter/answer.ts";
import { decodeMessage } from "../wire/diameter/codec.ts";
import { ResultCode } from "../wire/diameter/dictionary.ts";
import { DiameterError } from "../wire/diameter/error.ts";
import { operationOf } from "../wire/diameter/exchange.ts";
import { toDiameterError } from "../wire/diameter/failures.ts";
import type { HomeClient } from "./home-client.ts";

/** Longer than the longest grant. */
const KEEP_MS = 2 * 367 * 86_400_000;
/** A home behind a relay can restart, and forget who to tell, without this node's connection closing. */
export const REWATCH_MS = 3_600_000;
const WATCHES_AT_ONCE = 64;
const LIST = "groups";

/** Answers a request from home, and hands on the roster that it brings. */
export function takePush(
  request: Buffer,
  identity: Origin,
  enterprise: number,
  take: (roster: Roster) => void,
): Buffer {
  try {
    const message = decodeMessage(request);
    if (operationOf(message.avps.other, enterprise) !== RosterPush.operation) {
      throw new DiameterError(ResultCode.commandUnsupported, `command ${message.command} is not supported`);
    }
    take(RosterPush.request.decode(message.avps.other, enterprise));
    return answerTo(message, identity, { other: RosterPush.answer.encode({}, enterprise) });
  } catch (error) {
    return errorAnswer(request, identity, toDiameterError(error));
  }
}

interface Parts {
  env: Env;
  state: ServingState;
  home: HomeClient;
  identity: Origin;
  enterprise: number;
  onChange(roster: Roster): void;
}

/** The removals that home has announced, for each group that this node has served. */
export class Rosters {
  readonly #parts: Parts;
  readonly #watched: Set<number>;
  /** The groups of which home may have news that this node has missed. */
  readonly #stale = new Set<number>();

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#watched = new Set(parts.state.get<number[]>(LIST));
  }

  bars({ vocabulary }: Protocol, { group }: Identity): boolean {
    const roster = group && this.#parts.state.get<Roster>(`${group.gid}`);
    return !!group && !!roster && bars(roster, vocabulary.id, group.slot);
  }

  /** Throws for a member that home has removed. From here on its group is watched. */
  requireMember(protocol: Protocol, identity: Identity): void {
    if (identity.group) this.watch(identity.group.gid);
    if (this.bars(protocol, identity)) throw new MusterError("unknown-subscriber", "home has removed the member");
  }

  answer(request: Buffer): Buffer {
    return takePush(request, this.#parts.identity, this.#parts.enterprise, (roster): void => this.#take(roster));
  }

  watch(gid: number): void {
    if (!this.#watched.has(gid)) this.#parts.state.set(LIST, [...this.#watched.add(gid)], Number.MAX_SAFE_INTEGER);
  }

  #take(roster: Roster): void {
    const { env, state, onChange } = this.#parts;
    if ((state.get<Roster>(`${roster.gid}`)?.version ?? 0) > roster.version) return;
    this.watch(roster.gid);
    state.set(`${roster.gid}`, roster, env.now() + KEEP_MS);
    onChange(roster);
  }

  /** After a reconnection. Home may even have been restored, so its next word counts whatever its version. */
  doubt(): void {
    for (const gid of this.#watched) this.#stale.add(gid);
  }

  *catchUp(): Role<void> {
    for (const gids = [...this.#stale]; gids.length > 0; ) {
      yield* all(gids.splice(0, WATCHES_AT_ONCE).map((gid) => this.#ask(gid)));
    }
  }

  *#ask(gid: number): Role<void> {
    const roster = yield* this.#parts.home.exchange(Watch, { gid });
    this.#stale.delete(gid);
    this.#parts.state.delete(`${gid}`);
    this.#take(roster);
  }
}
