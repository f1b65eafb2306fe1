import { MusterError } from "../../core/errors.ts";
import { type Role, toPromise } from "../../core/task.ts";
import type { Vector5g } from "../../crypto/vector-5g.ts";
import { Challenge } from "../../protocols/shared/edge-5g.ts";
import { proofOf } from "../../protocols/shared/reports.ts";
import type { Issued, VectorQuery, VectorSource } from "../../sbi/authentication.ts";
import { Happened } from "../../subscription/events.ts";
import { networkNameOf, reveal, suciOf, supiOf } from "../../wire/sbi/identities.ts";
import type { Network } from "../network.ts";
import { noting } from "../refusals.ts";
import { askHome, passing, type Site } from "./site.ts";
import type { EntrustedKeys } from "./suci-keys.ts";

function* fromStock(site: Site, network: Network, imsi: string): Role<Issued | undefined> {
  const vector = yield* network.vector(imsi, true);
  if (!vector) return undefined;
  const isCurrent = network.watch(imsi);
  const proof = proofOf(vector);
  // For a stock AUSF, which does not come back with the device's answer.
  site.visitors.challenged(imsi, proof);
  yield* site.commits.shared();
  site.counters.vectors++;
  const { rand, autn, xresStar, kausf } = vector as Vector5g;
  async function answered(rightly: boolean): Promise<void> {
    if (!rightly) return network.incidents.refused({ imsi }, Happened.wrongAnswer);
    network.incidents.proved({ imsi });
    if (!isCurrent()) {
      throw new MusterError("authentication-failed", `the stock of ${imsi} has been withdrawn since its challenge`);
    }
    site.visitors.challenged(imsi, proof);
  }
  return { imsi, rand, autn, xresStar, kausf, answered };
}

function* fromHome(site: Site, network: Network, { identity, snn, resync }: VectorQuery): Role<Issued> {
  const supiOrSuci = Buffer.from(typeof identity === "string" ? supiOf(identity) : suciOf(identity));
  const { vector } = yield* askHome(network, Challenge, { supiOrSuci, snn: Buffer.from(snn), resync });
  if (!vector) throw new MusterError("home-unreachable", "home's answer holds no vector");
  const { imsi } = vector;
  site.visitors.challenged(imsi, undefined);
  // Only now, since anyone on the air can send a false AUTS.
  if (resync) site.networks.drop(imsi, "vectors");
  if (site.visitors.of(imsi) || resync) yield* site.commits.shared();
  site.counters.relayed++;
  const answered = async (rightly: boolean): Promise<void> =>
    rightly ? network.incidents.proved({ imsi }) : network.incidents.refused({ imsi }, Happened.wrongAnswer);
  return { ...vector, answered };
}

/** From stock where it can be, and else from home. */
export function edgeVectors(site: Site, keys: EntrustedKeys): VectorSource {
  function* issue(query: VectorQuery): Role<Issued> {
    const { identity: given, snn, plmns, resync } = query;
    const { network, plmn } = site.networks.likeliest(plmns);
    const key = typeof given === "string" ? undefined : keys.find(given.profile, given.keyId);
    const identity = typeof given !== "string" && key ? reveal(given, key) : given;
    // The keys in stock are bound to the network's plain name, without the id of a non-public network.
    const stocked = typeof identity === "string" && !resync && snn === networkNameOf(plmn);
    const local = stocked ? yield* passing(noting(network, identity, fromStock(site, network, identity))) : undefined;
    const imsi = typeof identity === "string" ? identity : undefined;
    return local ?? (yield* noting(network, imsi, fromHome(site, network, { ...query, identity })));
  }
  return (query): Promise<Issued> => toPromise(issue(query));
}
