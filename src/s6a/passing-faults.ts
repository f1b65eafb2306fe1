import { type Caller, requireService } from "../access/caller.ts";
import { errorAnswer, type Origin } from "../wire/diameter/answer.ts";
import { decodeHeader, salvageAvps } from "../wire/diameter/codec.ts";
import { Command, ExperimentalResult, ResultCode, S6A } from "../wire/diameter/dictionary.ts";
import { DiameterError } from "../wire/diameter/error.ts";
import { errorExtras } from "../wire/diameter/s6a.ts";

const UNAVAILABLE = ExperimentalResult.authenticationDataUnavailable;
const PASSING = new Set<number | undefined>([
  ResultCode.unableToDeliver,
  ResultCode.tooBusy,
  ResultCode.unableToComply,
]);

interface Context {
  identity: Origin;
  isHome: boolean;
  caller: Caller | undefined;
}

function mayAsk(caller: Caller | undefined, isUlr: boolean, sender = ""): boolean {
  if (!caller) return false;
  try {
    requireService(caller, isUlr ? "location" : "vectors", sender);
    return true;
  } catch {
    return false;
  }
}

/**
 * An MME turns 3002, 3004 and 5003 into EMM causes that make a device shun the network. For a fault that will pass,
 * an AIR gets 4181 and a ULR 5012 instead, which become #17, "network failure". Other answers are returned as they are.
 */
export function softenPassingFault(answer: Buffer, request: Buffer, { identity, isHome, caller }: Context): Buffer {
  const { command, applicationId } = decodeHeader(request);
  const isUlr = command === Command.updateLocation;
  if (applicationId !== S6A || !(isUlr || command === Command.authenticationInformation)) return answer;
  const { resultCode, experimentalResult, errorMessage } = salvageAvps(answer);
  const { originHost, routeRecord = [] } = salvageAvps(request);
  const passing =
    PASSING.has(resultCode) ||
    (isUlr && experimentalResult?.experimentalResultCode === UNAVAILABLE) ||
    // This edge lets the MME ask, so it is home that refuses the edge, which says nothing about the device.
    (!isHome && resultCode === ResultCode.authorizationRejected && mayAsk(caller, isUlr, originHost));
  if (!passing) return answer;

  // Such a ULR may be an edge's report by way of a relay, and an edge of the first release drops a report on 5012.
  const mayBeReport = isHome && routeRecord.length >= 2;
  const cause = errorMessage ?? `the request failed with result ${resultCode ?? UNAVAILABLE}`;
  const error =
    isUlr && !mayBeReport
      ? new DiameterError(ResultCode.unableToComply, cause)
      : new DiameterError(UNAVAILABLE, cause, { experimental: true });
  return errorAnswer(request, identity, error, errorExtras(request));
}
