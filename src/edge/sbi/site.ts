import type { Env } from "../../core/env.ts";
import { MusterError } from "../../core/errors.ts";
import type { Logger } from "../../core/log.ts";
import type { Role } from "../../core/task.ts";
import type { StateTable } from "../../visited/state-table.ts";
import type { Origin } from "../../wire/diameter/answer.ts";
import { DiameterError } from "../../wire/diameter/error.ts";
import type { Exchange } from "../../wire/diameter/exchange.ts";
import { HomeRefusal } from "../../wire/diameter/failures.ts";
import { Problem } from "../../wire/sbi/problem.ts";
import type { Commits } from "../commits.ts";
import type { Mmes } from "../mmes.ts";
import type { Network } from "../network.ts";
import type { Networks } from "../networks.ts";
import type { Reports } from "../reports.ts";
import type { Visitors } from "../visitors.ts";

/** What the edge's 5G side shares with its 4G side. */
export interface Site {
  env: Env;
  log: Logger;
  identity: Origin;
  table: StateTable;
  commits: Commits;
  visitors: Visitors;
  reports: Reports;
  mmes: Mmes;
  networks: Networks;
  counters: Record<"vectors" | "locations" | "relayed", number>;
  homeRealm(): string;
}

/** Makes a 504 of whatever went wrong on the way to home, so that the device tries again. */
export function* passing<T>(role: Role<T>): Role<T> {
  try {
    return yield* role;
  } catch (error) {
    const onTheWay = error instanceof DiameterError || error instanceof HomeRefusal;
    if (onTheWay || (error instanceof MusterError && error.code === "busy")) {
      throw new MusterError("home-unreachable", error.message);
    }
    throw error;
  }
}

/** Home's verdict on the request itself comes as a `problem`, and goes to the caller as it is. */
export function* askHome<Q, A extends { problem?: Buffer | undefined }>(
  network: Network,
  exchange: Exchange<Q, A>,
  request: Q,
): Role<A> {
  const answer = yield* passing(network.home.exchange(exchange, request));
  if (!answer.problem) return answer;
  const { status, cause, detail } = JSON.parse(answer.problem.toString());
  throw new Problem(status, cause, detail);
}
