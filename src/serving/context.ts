import type { Env, Random } from "../core/env.ts";
import { SharedCalls } from "../core/shared-calls.ts";
import type { Role } from "../core/task.ts";
import type { EpsVector } from "../crypto/vector.ts";
import type {
  Identity,
  Protocol,
  Resync,
  Revised,
  RosterView,
  ServingContext,
  ServingState,
} from "../protocols/protocol.ts";
import { repairSwitch, type Unrepaired } from "../protocols/registry.ts";
import type { HomeClient } from "../visited/home-client.ts";
import type { Rosters } from "../visited/rosters.ts";
import type { StateTable } from "../visited/state-table.ts";
import type { Exchange } from "../wire/diameter/exchange.ts";
import type { Location } from "../wire/nas/location.ts";
import type { FloodGuard } from "./flood-guard.ts";
import type { HomeQueue } from "./home-queue.ts";
import type { Admissions } from "./relay.ts";

export interface NodeParts {
  env: Env;
  location: Location;
  home: HomeClient;
  table: StateTable;
  admissions: Admissions;
  guard: FloodGuard;
  queue: HomeQueue | undefined;
  rosters: Rosters;
  unrepaired: Unrepaired | undefined;
  refused(context: ProtocolContext, identity: Identity | undefined, error: unknown): void;
}

/** What one protocol's serving role has, apart from any one device. */
export class ProtocolContext implements ServingContext {
  readonly protocol: Protocol;
  readonly snId: Buffer;
  readonly lai: Buffer;
  readonly state: ServingState;
  readonly roster: RosterView;
  readonly random: Random;
  readonly repaired: (repair: string) => boolean;
  readonly #calls = new SharedCalls();
  readonly parts: NodeParts;

  constructor(protocol: Protocol, parts: NodeParts) {
    this.protocol = protocol;
    this.parts = parts;
    this.snId = parts.location.snId;
    this.lai = parts.location.lai;
    this.state = parts.table.scope(protocol.name);
    this.roster = parts.rosters.viewFor(protocol.vocabulary.id);
    this.random = parts.env.random;
    this.repaired = repairSwitch(protocol, parts.unrepaired);
  }

  now(): number {
    return this.parts.env.now();
  }

  *askHome<Q, A>(exchange: Exchange<Q, A>, request: Q): Role<A & Revised> {
    const answer = yield* this.parts.home.exchange(exchange, request);
    const { gid = (request as { gid?: number }).gid, revision = 0 } = answer.stamp ?? {};
    if (exchange.kind === "grant" && gid !== undefined) this.parts.rosters.watch(gid, revision);
    return Object.assign(answer, { revision });
  }

  vector(imsi: string, resync?: Resync): Role<EpsVector> {
    return this.parts.home.vector(imsi, resync);
  }

  shared<T>(key: string, start: () => Role<T>): Role<T> {
    return this.#calls.share(key, start);
  }
}
