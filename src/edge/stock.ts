import { extended } from "../core/extended.ts";
import { join, uintBytes } from "../crypto/bytes.ts";
import type { EpsVector } from "../crypto/vector.ts";
import type { ServingState } from "../protocols/protocol.ts";
import type { Keys5g } from "../protocols/shared/stock.ts";
import type { Profile } from "../subscription/profile.ts";
import type { StateTable } from "../visited/state-table.ts";

/** The table never expires what the edge stores, so that a step of the clock deletes nothing. */
export const NEVER: number = Number.MAX_SAFE_INTEGER;

/** It has the 5G keys if it was fetched by an edge that serves 5G. */
export type StockVector = EpsVector & Partial<Keys5g>;

/** RAND ‖ AUTN ‖ K_ASME ‖ XRES's length ‖ XRES, and any XRES* ‖ K_AUSF, in base64. Buffers would take five times the room. */
export type PackedVector = string;

export function packVector({ rand, autn, kasme, xres, xresStar, kausf }: StockVector): PackedVector {
  const keys5g = xresStar && kausf ? [xresStar, kausf] : [];
  return join(rand, autn, kasme, uintBytes("The length of XRES", xres.length, 1), xres, ...keys5g).toString("base64");
}

export function unpackVector(packed: PackedVector): StockVector {
  const bytes = Buffer.from(packed, "base64");
  const end = 65 + bytes.readUInt8(64);
  const vector: StockVector = {
    rand: bytes.subarray(0, 16),
    autn: bytes.subarray(16, 32),
    kasme: bytes.subarray(32, 64),
    xres: bytes.subarray(65, end),
  };
  if (end === bytes.length) return vector;
  return extended(vector, { xresStar: bytes.subarray(end, end + 16), kausf: bytes.subarray(end + 16) });
}

/** One member's stock, for one serving network. The oldest vector is first. */
export interface MemberStock {
  gid: number;
  slot: number;
  profile?: Profile | undefined;
  vectors: PackedVector[];
  expiresAt: number;
  /** The group's revision at which all of it is known to have been good. */
  revision: number;
}

export interface StockedGroup {
  plmn: string;
  gid: number;
  slots: number;
  /** 0 while home gives no stock for the group. */
  prefetch: number;
  lifetimeMs: number;
  profile?: Profile | undefined;
  revision: number;
}

/** What an edge holds for one serving network. */
export class VectorStock {
  readonly #plmn: string;
  readonly #memberState: ServingState;
  readonly #groupState: ServingState;
  readonly #members = new Map<string, MemberStock>();
  readonly #groups = new Map<number, StockedGroup>();
  /** For each group, the IMSI in each slot. */
  readonly #seats = new Map<number, Map<number, string>>();

  /** The serving networks that the table has stock for. */
  static networksIn(table: StateTable): Set<string> {
    return new Set(Array.from(table.within<StockedGroup>("stocked"), ([, { plmn }]) => plmn));
  }

  constructor(table: StateTable, plmn: string) {
    this.#plmn = plmn;
    this.#memberState = table.scope(`shelf/${plmn}`);
    this.#groupState = table.scope(`stocked/${plmn}`);
    // The first release stored no revisions, packed no vectors, and let the table expire its stock.
    for (const [, group] of table.within<StockedGroup>(`stocked/${plmn}`)) {
      this.#groups.set(group.gid, { ...group, revision: group.revision ?? 0 });
    }
    for (const [imsi, held] of table.within<MemberStock>(`shelf/${plmn}`)) {
      const stored: (PackedVector | StockVector)[] = held.vectors;
      if (held.revision !== undefined && typeof stored[0] !== "object") this.#index(imsi, held);
      else
        this.set(imsi, { ...held, vectors: (stored as StockVector[]).map(packVector), revision: held.revision ?? 0 });
    }
  }

  get gids(): number[] {
    return [...this.#groups.keys()];
  }

  group(gid: number): StockedGroup | undefined {
    return this.#groups.get(gid);
  }

  setGroup(fields: Omit<StockedGroup, "plmn">): void {
    const group = { ...fields, plmn: this.#plmn };
    this.#groups.set(group.gid, group);
    this.#groupState.set(`${group.gid}`, group, NEVER);
  }

  of(imsi: string): MemberStock | undefined {
    return this.#members.get(imsi);
  }

  /** The members that are held, by slot. */
  seats(gid: number): ReadonlyMap<number, string> {
    return this.#seats.get(gid) ?? new Map();
  }

  set(imsi: string, held: MemberStock): void {
    const old = this.of(imsi);
    if (old && (old.gid !== held.gid || old.slot !== held.slot)) this.vacate(old.gid, old.slot);
    if (this.seats(held.gid).get(held.slot) !== imsi) this.vacate(held.gid, held.slot);
    this.#index(imsi, held);
    this.#memberState.set(imsi, held, NEVER);
  }

  vacate(gid: number, slot: number): void {
    const imsi = this.#seats.get(gid)?.get(slot);
    if (imsi === undefined) return;
    this.#seats.get(gid)?.delete(slot);
    this.#members.delete(imsi);
    this.#memberState.delete(imsi);
  }

  #index(imsi: string, held: MemberStock): void {
    this.#members.set(imsi, held);
    this.#seats.set(held.gid, (this.#seats.get(held.gid) ?? new Map<number, string>()).set(held.slot, imsi));
  }
}
