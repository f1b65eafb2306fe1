import { gatekeeper } from "../../src/access/peer-list.ts";
import { toPromise } from "../../src/core/task.ts";
import { DeviceNode } from "../../src/device/node.ts";
import { EdgeNode } from "../../src/edge/node.ts";
import { HomeNode } from "../../src/home/node.ts";
import { protocolNamed, repairSwitch } from "../../src/protocols/registry.ts";
import { ServingNode } from "../../src/serving/node.ts";
import { salvageAvps } from "../../src/wire/diameter/codec.ts";
import { locationOf } from "../../src/wire/nas/location.ts";
import { result } from "../support/s6a.ts";
import { Mme } from "./mme.ts";
import { Disk, runOn, Wire } from "./wires.ts";

//   direct (MME) ─────────────┐
//   behind (MME) ── edge ──── home ── store
//   devices ── serving ───────┘
//
// A link is named after the node that dials it.

export const PLMNS = { direct: "00102", behind: "00103", serving: "00101" };
const DELAYS_MS = { direct: 10, behind: 1, edge: 40, serving: 25 };
const RADIO_MS = 10;
const POLL_MS = 100;
const DRAIN_MS = 200;

const identityOf = (name) => ({ originHost: `${name}.test`, originRealm: "test" });
const callerOf = (peer) => gatekeeper(undefined)({ ...peer, ip: "127.0.0.1", certified: false });

/** The real nodes and two pretend MMEs, in simulated time. */
export class Network {
  wires = {};
  mmes = {};
  /** What any node logged as an error. */
  errors = [];
  #clock;
  #env;
  #store;
  #trace;
  #running = new Map();
  #disks = { edge: new Disk(), serving: new Disk() };
  #sessions = new Set();
  /** By radio address. */
  #devices = [];
  #uplink;

  constructor(clock, store, trace) {
    this.#clock = clock;
    this.#env = runOn(clock);
    this.#store = store;
    this.#trace = trace;
    for (const [name, delayMs] of Object.entries(DELAYS_MS)) {
      const options = { delayMs, identity: identityOf(name), realm: "test", isMuster: name in this.#disks };
      this.wires[name] = new Wire(this.#env, { ...options, trace: trace && ((bytes) => trace(name, describe(bytes))) });
    }
  }

  /** Everyone whom a node would carry data for. */
  get served() {
    const atMmes = Object.entries(this.mmes).flatMap(([place, { contexts }]) =>
      [...contexts.values()].map((context) => ({ place, protocol: "eps-aka", ...context })),
    );
    const sessions = [...this.#sessions].map(({ address, protocol }) => ({
      ...{ place: "serving", protocol },
      sim: this.#devices[address].sim,
    }));
    return [...atMmes, ...sessions];
  }

  /** Resolves to why it failed, or to undefined. It calls off any attach that the SIM is in the middle of. */
  attach(sim, place, name) {
    sim.leave?.();
    if (place !== "serving") {
      let present = true;
      sim.leave = () => {
        present = false;
      };
      return this.mmes[place]?.attach(sim, () => present) ?? Promise.resolve("the MME is down");
    }
    const protocol = protocolNamed(name);
    const setting = {
      ...{ env: this.#env, protocol, location: locationOf(PLMNS.serving), repaired: repairSwitch(protocol, undefined) },
      ...{ attempts: 1, transmit: (id, pdu) => this.#env.setTimer(RADIO_MS, () => this.#uplink?.(id, pdu)) },
    };
    const device = new DeviceNode(setting, this.#devices.length, sim.credentials);
    this.#devices.push({ device, sim });
    sim.leave = () => device.stop();
    return new Promise((resolve) => device.attach((error) => resolve(error?.message)));
  }

  start(name) {
    if (this.#running.has(name)) return;
    const env = runOn(this.#clock);
    const note = (fields, message) => this.#trace?.(name, message, JSON.stringify(fields));
    const error = (fields, message) => env.alive && this.errors.push(`${name}: ${message} ${JSON.stringify(fields)}`);
    const parts = { env, identity: identityOf(name), log: { debug() {}, info: note, warn: note, error } };
    const visited = { ...parts, home: this.wires[name]?.dial(), stateFile: this.#disks[name]?.openFor(env) };
    let started;
    if (name === "home") started = this.#startHome(parts);
    else if (name === "edge") started = this.#startEdge(visited);
    else if (name === "serving") started = this.#startServing(visited);
    else {
      this.mmes[name] = new Mme(env, visited.home, parts.identity, PLMNS[name]);
      started = { end: () => delete this.mmes[name] };
    }
    this.#running.set(name, { env, ...started });
  }

  /** A kill loses what is not yet in the state file. */
  async stop(name, how) {
    const { env, node, end } = this.#running.get(name) ?? {};
    if (!env) return;
    if (how === "cleanly" && node) {
      node.drain?.();
      node.maintain?.();
      await this.#clock.advance(DRAIN_MS);
      await node.stop();
      node.table?.flush();
    }
    env.alive = false;
    this.#running.delete(name);
    this.wires[name]?.hangUp();
    end();
  }

  #startHome(parts) {
    const { env } = parts;
    const node = new HomeNode({ ...parts, store: this.#store });
    const wires = [this.wires.direct, this.wires.edge, this.wires.serving];
    function poll() {
      const links = wires.flatMap(({ peer }) => (peer ? { peer, caller: callerOf(peer) } : []));
      env.hold(node.deliver(links).then((more) => env.setTimer(more ? 5 : POLL_MS, poll)));
    }
    poll();
    function answer(request, peer) {
      const answered = node.handle(request, callerOf(peer));
      env.hold(answered);
      return answered;
    }
    for (const wire of wires) wire.serve(answer);
    function end() {
      node.stop();
      for (const wire of wires) wire.serve(undefined);
    }
    return { node, end };
  }

  #startEdge(parts) {
    const wire = this.wires.behind;
    const node = new EdgeNode({ ...parts, peers: () => (wire.peer ? [wire.peer] : []) });
    wire.serve((request, peer) => toPromise(node.handle(request, callerOf(peer))));
    return { node, end: () => wire.serve(undefined) };
  }

  #startServing(parts) {
    const { env } = parts;
    const sessions = new Set();
    this.#sessions = sessions;
    const node = new ServingNode({
      ...parts,
      location: locationOf(PLMNS.serving),
      onAttach: (session) => sessions.add(session),
      onDetach: (session) => sessions.delete(session),
      radio: {
        send: (id, pdu) => env.setTimer(RADIO_MS, () => this.#devices[id].device.receive(pdu)),
        listen: (receive) => {
          this.#uplink = (id, pdu) => env.alive && receive(id, pdu);
        },
      },
    });
    return { node, end: () => sessions.clear() };
  }
}

function describe(message) {
  const avps = salvageAvps(message);
  const what = message[4] & 0x80 ? `request ${avps.userName ?? ""}` : `answer ${result(avps)}`;
  const own = avps.other?.map(({ data }) => data.toString("hex", 0, 24)).join(" ") ?? "";
  return `${avps.originHost} ${message.readUIntBE(5, 3)} ${what} ${own.slice(0, 120)}`;
}
