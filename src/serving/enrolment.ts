import { hasCode, MusterError } from "../core/errors.ts";
import { background } from "../core/shared-calls.ts";
import { all, type Role, sleep, wait } from "../core/task.ts";
import {
  Answer,
  Begin,
  type Beginning,
  type Begun,
  Cause,
  Challenge,
  Finish,
  MAX_PROOFS,
  Proof,
  Refusal,
  type Result,
  Resync,
  refusalFor,
} from "../protocols/shared/enrolment/messages.ts";
import type { ProtocolContext } from "./context.ts";
import type { Procedure } from "./procedure.ts";

/** How long the first proof waits for others, and the least time between a group's batches. */
const GATHER_MS = 50;
const BETWEEN_MS = 2000;

interface Waiting {
  proof: Proof;
  resume(result: Result): void;
  fail(error: unknown): void;
}

/**
 * Carries enrolments between devices and home. Each new root voids its member's grants, so proofs go to home in
 * batches: a crowd that enrols then costs one roster, and one fetch of each grant, for each batch.
 */
export class EnrolmentRelay {
  /** By protocol and group, while batches are being sent. */
  readonly #queues = new Map<string, Set<Waiting>>();

  *carry(io: Procedure, request: Beginning): Role<undefined> {
    const { cause = Cause.stale, sealed } = yield* this.#run(io, request);
    if (sealed) {
      io.settle(true);
      io.send(Answer, { sealed });
    } else {
      io.settle(false);
      io.send(Refusal, { cause });
      io.context.parts.refused(io.context, undefined, refusalFor(cause));
    }
    return undefined;
  }

  *#run(io: Procedure, request: Beginning): Role<Result> {
    let begun = yield* this.#begin(io, request);
    for (let resynchronised = false; begun.challenge; resynchronised = true) {
      const { gid, cookie, rand } = begun.challenge;
      io.send(Challenge, begun.challenge);
      const reply = yield* resynchronised ? io.receive(Proof) : io.receive(Proof, Resync);
      if (reply.type === "EnrolProof") return yield* this.#finish(io.context, gid, { cookie, mac: reply.mac });
      begun = yield* this.#begin(io, { ...request, resync: { rand, auts: reply.auts, tag: reply.tag } });
    }
    return begun;
  }

  *#begin(io: Procedure, request: Beginning): Role<Begun> {
    try {
      io.charge({ opaque: request.claim.toString("latin1") });
    } catch (error) {
      // A new attempt has a new claim. With no reply the device repeats this one, which the flood guard then knows.
      throw hasCode(error, "busy") ? new MusterError("rejected", error.message) : error;
    }
    return yield* io.context.askHome(Begin, request);
  }

  #finish(context: ProtocolContext, gid: number, proof: Proof): Role<Result> {
    return wait<Result>((resume, fail) => {
      const key = `${context.protocol.name}/${gid}`;
      const running = this.#queues.get(key);
      const queue = running ?? new Set();
      const waiting = { proof, resume, fail };
      this.#queues.set(key, queue.add(waiting));
      if (!running) background(this.#drain(context, gid, key, queue));
      return (): void => void queue.delete(waiting);
    });
  }

  *#drain(context: ProtocolContext, gid: number, key: string, queue: Set<Waiting>): Role<void> {
    const { env } = context.parts;
    yield* sleep(env, GATHER_MS);
    while (queue.size > 0) {
      const batch = [...queue];
      queue.clear();
      try {
        const results = yield* this.#send(context, gid, batch);
        for (const [at, { resume }] of batch.entries()) resume(results[at] ?? {});
      } catch (error) {
        for (const { fail } of batch) fail(error);
      }
      yield* sleep(env, BETWEEN_MS);
    }
    this.#queues.delete(key);
  }

  *#send(context: ProtocolContext, gid: number, batch: Waiting[]): Role<Result[]> {
    const { home, rosters } = context.parts;
    const protocol = context.protocol.vocabulary.id;
    const proofs = batch.map(({ proof }) => proof);
    const requests = Array.from({ length: Math.ceil(proofs.length / MAX_PROOFS) }, (_, part) =>
      home.exchange(Finish, { gid, protocol, proofs: proofs.slice(part * MAX_PROOFS, (part + 1) * MAX_PROOFS) }),
    );
    const answers = yield* all(requests);
    const revision = Math.max(...answers.map(({ stamp }) => stamp?.revision ?? 0));
    // The devices attach next, and must not meet grants under their old roots.
    if (revision > 0) rosters.watch(gid, revision);
    if (revision > (rosters.of(gid)?.revision ?? 0)) yield* rosters.ask(gid);
    return answers.flatMap(({ results }) => results);
  }
}
