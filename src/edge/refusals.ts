import type { Role } from "../core/task.ts";
import { Happened, refusalOf } from "../subscription/events.ts";
import { ExperimentalResult } from "../wire/diameter/dictionary.ts";
import { DiameterError } from "../wire/diameter/error.ts";
import { Problem } from "../wire/sbi/problem.ts";
import type { Network } from "./network.ts";

function codeOf(error: unknown): number {
  if (!(error instanceof DiameterError)) return refusalOf(error);
  if (error.resultCode === ExperimentalResult.authenticationDataUnavailable) return Happened.noStock;
  return error.experimental ? Happened.notAllowed : Happened.failed;
}

/** Does the work for a subscriber's request, and has home told if it fails. A `Problem` is home's own verdict. */
export function* noting<T>(network: Network | undefined, imsi: string | undefined, work: Role<T>): Role<T> {
  try {
    return yield* work;
  } catch (error) {
    if (!(error instanceof Problem)) network?.incidents.refused({ imsi }, codeOf(error));
    throw error;
  }
}
