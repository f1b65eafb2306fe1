import assert from "node:assert/strict";
import { whereabouts } from "../../src/home/whereabouts.ts";
import { SimulatedClock } from "../../src/lab/clock.ts";
import { openStore } from "../../src/store/open.ts";
import { Network } from "./network.ts";
import { Operator } from "./operator.ts";
import { NODES, PLACES } from "./sequences.ts";

const SETTLE_MS = 10_000;
const STANDARD = "eps-aka";

const nameOf = (sim) => `SIM ${sim.owner.sims.indexOf(sim)} of ${sim.owner.imsi}`;

/** Plays one sequence, makes the links whole, and holds the nodes to the model. */
export class Trial {
  #clock;
  #store;
  #network;
  #operator;
  #protocol;
  #trace;
  /** For each subscriber, every attach that it began. */
  #attaches = new Map();
  #lastAttach = 0;

  static async run(seed, { protocol, steps }, log) {
    const clock = new SimulatedClock(seed);
    const store = await openStore({ db: ":memory:", env: clock });
    const trace = log && ((...words) => log(clock.uptime().toFixed(0), ...words));
    try {
      await new Trial(clock, store, protocol, trace).#play(steps);
    } finally {
      await store.close();
    }
  }

  constructor(clock, store, protocol, trace) {
    this.#clock = clock;
    this.#store = store;
    this.#protocol = protocol;
    this.#trace = trace;
    this.#network = new Network(clock, store, trace);
    this.#operator = new Operator(clock, store, protocol);
  }

  async #play(steps) {
    await this.#operator.open();
    await this.#makeWhole(500);
    for (const step of steps) {
      this.#trace?.("STEP", JSON.stringify(step));
      await this.#take(step);
      await this.#clock.advance(step.waitMs);
    }
    await this.#makeWhole(SETTLE_MS);
    // A device that was still retransmitting gets in late, and its node has the same time to say so.
    while (this.#clock.uptime() < this.#lastAttach + SETTLE_MS) await this.#clock.advance(100);
    await this.#checkAgreement();
    this.#checkUndisturbed();
    await this.#checkAttaches();
    assert.deepEqual(this.#network.errors, []);
  }

  async #take(step) {
    const network = this.#network;
    const { does, who, place, oldSim, link, node, how, ms } = step;
    if (does === "attach" || does === "attachInGroup") {
      const { sims } = this.#operator.subscribers[who];
      const sim = (oldSim && sims.at(-2)) || sims.at(-1);
      if (does === "attach") this.#attach(sim, place, STANDARD);
      else if (sim.credentials.group) this.#attach(sim, "serving", this.#protocol);
    } else if (does === "stall") network.wires[link].stall(ms);
    else if (link) network.wires[link].cut = does === "cut";
    else if (node) {
      if (does !== "start") await network.stop(node, how);
      if (does !== "stop") network.start(node);
      // These lose their sessions with the process.
      for (const each of [...this.#attaches.values()].flat()) each.lost ||= does !== "start" && each.place === node;
    } else {
      await this.#operator[does](step);
      await this.#operator.provision();
    }
  }

  async #attach(sim, place, protocol) {
    const attach = { place };
    this.#attaches.set(sim.owner, [...(this.#attaches.get(sim.owner) ?? []), attach]);
    const failure = await this.#network.attach(sim, place, protocol);
    attach.succeeded = !failure;
    if (!failure) this.#lastAttach = this.#clock.uptime();
    this.#trace?.(nameOf(sim), place, protocol, failure ?? "is in");
    return failure;
  }

  async #makeWhole(forMs) {
    for (const node of NODES) this.#network.start(node);
    for (const wire of Object.values(this.#network.wires)) wire.cut = false;
    await this.#clock.advance(forMs);
  }

  /** Nobody who is out is served, home knows where the others are, and nothing waits. */
  async #checkAgreement() {
    const store = this.#store;
    const { served } = this.#network;
    for (const { sim, place, protocol, data } of served) {
      const what = `${nameOf(sim)} is served at ${place} under ${protocol}`;
      assert.ok(this.#operator.admits(sim, place, protocol), `${what}, and is out`);
      if (!data) continue;
      const { apns = [{ name: "internet" }], msisdn } = { ...sim.owner.group?.policy.profile, ...sim.owner.profile };
      assert.deepEqual(
        [data.apnConfigurationProfile.apnConfiguration.map((apn) => apn.serviceSelection), !!data.msisdn],
        [apns.map(({ name }) => name), !!msisdn],
        `${what}, with an old profile`,
      );
    }
    for (const owner of this.#operator.subscribers) {
      const { imsi } = owner;
      const { location, sessions } = await whereabouts(store, imsi, await store.subscriber(imsi));
      const hostsOf = (standard) =>
        served
          .filter(({ sim, protocol }) => sim.owner === owner && (protocol === STANDARD) === standard)
          .map(({ place }) => `${place}.test`);
      const registered = location && !location.purged ? [location.host] : [];
      // An MME says nothing when it restarts or misses a ULA, so home may list one that no longer has the device.
      if (hostsOf(true).length > 0 || registered[0] === "serving.test") {
        assert.deepEqual(registered, hostsOf(true), `${imsi} is registered at [${registered}], not [${hostsOf(true)}]`);
      }
      const listed = sessions.map(({ host }) => host);
      assert.deepEqual(listed, hostsOf(false), `${imsi} is listed in session at [${listed}], not [${hostsOf(false)}]`);
    }
    const waiting = [...(await store.deliveries.backlog()), ...(await store.deliveries.reviews())];
    assert.deepEqual(waiting, [], `deliveries wait: ${JSON.stringify(waiting)}`);
  }

  /** A device that stayed in one place, and that no change was about, is still served. */
  #checkUndisturbed() {
    for (const [owner, attaches] of this.#attaches) {
      const { place, succeeded, lost } = attaches.at(-1);
      if (owner.touched || !succeeded || lost || attaches.some((each) => each.place !== place)) continue;
      const isServed = this.#network.served.some((each) => each.sim.owner === owner && each.place === place);
      assert.ok(isServed, `${owner.imsi} was thrown out of ${place} for no reason`);
    }
  }

  /** Every SIM tries every way in. Then the edge must do without home. */
  async #checkAttaches() {
    const ways = [...PLACES.map((place) => [place, STANDARD]), ["serving", this.#protocol]];
    const { subscribers } = this.#operator;
    for (const way of ways) await this.#probe(subscribers, ...way, "");
    await this.#clock.advance(SETTLE_MS);
    await this.#checkAgreement();
    this.#network.wires.edge.cut = true;
    const stocked = subscribers.filter(({ group }) => group?.policy.prefetch > 0);
    await this.#probe(stocked, "behind", STANDARD, " without home");
  }

  async #probe(subscribers, place, protocol, when) {
    const probes = subscribers.map(async ({ sims }) => {
      // An old SIM uses up a vector too, and without home that may be the last.
      for (const sim of when ? sims.slice(-2).reverse() : sims.slice(-2)) {
        if (protocol !== STANDARD && !sim.credentials.group) continue;
        const failure = await this.#attach(sim, place, protocol);
        const outcome = failure ? `is in, and is refused (${failure})` : "is out, and attaches";
        const what = `${nameOf(sim)} ${outcome} at ${place} under ${protocol}${when}`;
        assert.equal(!failure, this.#operator.admits(sim, place, protocol), what);
      }
    });
    await this.#clock.until(Promise.all(probes));
  }
}
