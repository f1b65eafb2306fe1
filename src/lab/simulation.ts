import { MusterError } from "../core/errors.ts";
import { parseStored, stringifyStored } from "../core/stored.ts";
import { Task } from "../core/task.ts";
import { EdgeNode } from "../edge/node.ts";
import { edgeIdentity } from "../edge/server.ts";
import { HomeNode } from "../home/node.ts";
import { homeIdentity } from "../home/server.ts";
import type { Unrepaired } from "../protocols/registry.ts";
import { ServingNode } from "../serving/node.ts";
import type { ServingNodeOptions } from "../serving/options.ts";
import { servingIdentity } from "../serving/server.ts";
import { openStore } from "../store/open.ts";
import type { Store } from "../store/store.ts";
import type { StateEntry, StateFile } from "../visited/state-file.ts";
import type { Origin } from "../wire/diameter/answer.ts";
import type { Peer } from "../wire/diameter/peer.ts";
import type { HomeLink, LinkAddress, RadioLink } from "../wire/link.ts";
import { DEFAULT_PLMN, type Location, locationOf } from "../wire/nas/location.ts";
import { SimulatedClock } from "./clock.ts";
import { type Backhaul, shapeHome } from "./links.ts";
import { Meter } from "./meter.ts";

export interface SimulationOptions extends Backhaul {
  seed: number;
  meter?: Meter | undefined;
  unrepaired?: Unrepaired | undefined;
}

export type SiteOptions = Partial<Omit<ServingNodeOptions, "radio" | "identity" | "location">> & {
  plmn?: string;
  tac?: number;
  name?: string;
  /** Puts an edge between the node and home. */
  edge?: boolean | undefined;
};

/** A state file in memory. Values pass through their stored form, so one that would not survive a restart shows. */
export class MemoryStateFile implements StateFile {
  readonly #rows = new Map<string, string>();

  load(now: number): StateEntry[] {
    return [...this.#rows.values()].map((row) => parseStored(row) as StateEntry).filter((row) => row.expiresAt > now);
  }

  write(puts: readonly StateEntry[], deletes: readonly string[]): void {
    for (const key of deletes) this.#rows.delete(key);
    for (const entry of puts) this.#rows.set(entry.key, stringifyStored(entry));
  }

  close(): void {}
}

/** One serving node in a simulation, and its cell. */
export class Site {
  node: ServingNode;
  readonly location: Location;
  /** The devices' end of the radio link. */
  readonly radio: RadioLink<number>;
  #toServing: (device: LinkAddress, pdu: Buffer) => void = (): void => {};
  #toDevice: (device: number, pdu: Buffer) => void = (): void => {};
  readonly #nodeOptions: ServingNodeOptions;

  constructor(simulation: Simulation, { plmn = DEFAULT_PLMN, tac, name, edge, ...options }: SiteOptions) {
    const { env } = simulation;
    this.location = locationOf(plmn, tac);
    // Timers keep a reply from overtaking the code that sent the question.
    this.radio = {
      send: (device, pdu): void => void env.setTimer(0, (): void => this.#toServing(device, pdu)),
      listen: (receive): void => {
        this.#toDevice = receive;
      },
    };
    const identity = servingIdentity({ plmn, originHost: name });
    this.#nodeOptions = {
      unrepaired: simulation.options.unrepaired,
      env,
      home: edge ? simulation.edge(plmn, name && `edge.${name}`, options.warm) : simulation.connect(identity),
      ...options,
      ...(edge && { warm: undefined }),
      location: this.location,
      identity,
      radio: {
        send: (device, pdu): void => void env.setTimer(0, (): void => this.#toDevice(device as number, pdu)),
        listen: (receive): void => {
          this.#toServing = receive;
        },
      },
    };
    this.node = new ServingNode(this.#nodeOptions);
  }

  get stateFile(): StateFile | undefined {
    return this.#nodeOptions.stateFile;
  }

  /** A crash loses what was not yet written to the state file. */
  restart(how: "clean" | "crash"): void {
    this.node.stop();
    if (how === "clean") this.node.table.flush();
    this.node = new ServingNode(this.#nodeOptions);
  }
}

/** A home and any number of serving nodes in simulated time, with the roles and codecs of the real servers. */
export class Simulation {
  readonly env: SimulatedClock;
  readonly store: Store;
  readonly meter: Meter;
  readonly options: SimulationOptions;
  #up = true;
  readonly #ends: { peer: Peer; onOpen(): void }[] = [];
  #home: HomeNode;

  private constructor(env: SimulatedClock, store: Store, options: SimulationOptions) {
    this.env = env;
    this.store = store;
    this.options = options;
    this.meter = options.meter ?? new Meter();
    this.#home = this.restartHome();
  }

  static async open(options: SimulationOptions): Promise<Simulation> {
    const env = new SimulatedClock(options.seed);
    const simulation = new Simulation(env, await openStore({ db: ":memory:", env }), options);
    await env.advance(0);
    return simulation;
  }

  /** While false, requests to home fail as they do over a broken link. */
  get homeUp(): boolean {
    return this.#up;
  }

  set homeUp(up: boolean) {
    const reopens = up && !this.#up;
    this.#up = up;
    if (reopens) for (const { onOpen } of this.#ends) onOpen();
  }

  /** Home acts on what has changed in its store, as the real server does ten times a second. */
  async pushChanges(): Promise<void> {
    while (await this.#home.deliver(this.#up ? this.#ends : []));
  }

  /** Home forgets all but its store, and the answers that it owed are lost. */
  restartHome(): HomeNode {
    const { env, store, options } = this;
    this.#home = new HomeNode({ env, store, identity: homeIdentity({}), unrepaired: options.unrepaired });
    env.hold(this.pushChanges());
    for (const { onOpen } of this.#ends) env.setTimer(0, onOpen);
    return this.#home;
  }

  site(options: SiteOptions = {}): Site {
    return new Site(this, options);
  }

  /** An edge beside a serving node, and the node's link to it. */
  edge(plmn: string, originHost?: string, groups: readonly string[] = []): HomeLink {
    const warm = groups.map((name) => ({ name, plmn }));
    const { env } = this;
    const identity = edgeIdentity({ plmn, originHost });
    const node = new EdgeNode({ env, identity, warm, home: this.connect(identity), peers: () => [] });
    return {
      realm: identity.originRealm,
      request(message, done): void {
        const task = new Task(node.handle(message), (_, answer): void => done(undefined, answer));
        env.setTimer(0, (): void => task.start());
      },
    };
  }

  /** A node's link to home. */
  connect(identity: Origin): HomeLink {
    const { env } = this;
    const down = (done: (error: MusterError) => void): void =>
      void env.setTimer(0, (): void => done(new MusterError("home-unreachable", "the link to home is down")));
    let place: number | undefined;
    const shaped = shapeHome(
      {
        realm: homeIdentity({}).originRealm,
        request: (message, done): void => {
          const home = this.#home;
          env.hold(
            home.handle(message).then((answer): void => {
              if (home !== this.#home || !this.homeUp) down(done);
              else env.setTimer(0, (): void => done(undefined, answer));
            }),
          );
        },
      },
      env,
      this.options,
      this.meter,
    );
    return {
      realm: shaped.realm,
      listen: (answer, onOpen): void => {
        const request: Peer["request"] = (message, done): void =>
          void env.setTimer(this.options.homeRttMs / 2, async () => done(undefined, await answer(message)));
        const end = {
          peer: { ...identity, remoteAddress: "simulated", relays: false, isMuster: true, request },
          onOpen,
        };
        // A node that restarts takes its own place.
        place ??= this.#ends.length;
        this.#ends[place] = end;
      },
      request: (message, done): void => {
        if (this.homeUp) shaped.request(message, done);
        else {
          this.meter.unsent(message);
          down(done);
        }
      },
    };
  }

  close(): Promise<void> {
    return this.store.close();
  }
}
