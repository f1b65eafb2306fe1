import type { GroupChange } from "../shared/group.ts";
import { pathTo, type Step } from "./tree.ts";

/** Two leaves alone would share no secret. This is the height of the paper's figures. */
const MIN_HEIGHT = 3;
/** Leaves that devices may not take, so that a serving network's join does not rebuild the tree in mid-attach. */
const RESERVED = 2;
/** How far below the others splitting may push a leaf before the tree is rebalanced. */
export const MAX_SKEW = 3;

/** A device's slot, or a serving network's identity in hex. */
export type Occupant = number | string;

/** Who sits at which leaf (section 4.3). It holds no secret, and follows from the order of the changes alone. */
export class Seating {
  /** The epoch at which the tree was last built, and the steps since. */
  built: number;
  steps: Step[] = [];
  /** `since` is the epoch from which the occupant has had that leaf. */
  readonly seats = new Map<Occupant, { leaf: number; since: number }>();
  readonly #occupants = new Map<number, Occupant>();
  readonly #formerLeaves = new Map<Occupant, number>();
  readonly #vacated = new Set<number>();
  readonly #splitNodes = new Set<number>();
  #height = 0;
  /** The leaves from here to `end` have never had an occupant. */
  #unused = 0;
  #end = 0;

  constructor(firstEpoch: number) {
    this.built = firstEpoch;
  }

  get epoch(): number {
    return this.built + this.steps.length;
  }

  apply({ kind, seats }: Pick<GroupChange, "kind" | "seats">): void {
    const slots = seats.map(({ slot }) => slot);
    if (kind === "rekey") this.#rebuild([]);
    else if (kind === "join") this.join(slots, RESERVED);
    else for (const slot of slots) this.leave(slot);
  }

  join(joining: readonly Occupant[], reserved: number = 0): void {
    if (joining.length + reserved > this.#end - this.#unused + this.#vacated.size) {
      this.#rebuild(joining);
      return;
    }
    let deepest = 0;
    for (const occupant of joining) {
      const leaf = this.#leafFor(occupant);
      this.steps.push({ leave: false, leaf });
      this.#seat(occupant, leaf, this.epoch);
      deepest = Math.max(deepest, leaf);
    }
    if (pathTo(deepest).length > this.#height + MAX_SKEW) this.#rebuild([]);
  }

  leave(occupant: Occupant): void {
    const leaf = this.seats.get(occupant)?.leaf;
    if (leaf === undefined) return;
    this.seats.delete(occupant);
    this.#occupants.delete(leaf);
    this.#formerLeaves.set(occupant, leaf);
    this.#vacated.add(leaf);
    this.steps.push({ leave: true, leaf });
  }

  #leafFor(occupant: Occupant): number {
    let leaf = this.#formerLeaves.get(occupant);
    // A vacated leaf comes last, because its former occupant knows all that the next will.
    if (leaf === undefined)
      return this.#unused < this.#end ? this.#unused++ : (this.#vacated.keys().next().value as number);
    while (this.#splitNodes.has(leaf)) leaf = 2 * leaf + 2;
    const newcomer = this.#occupants.get(leaf);
    if (newcomer === undefined) return leaf;
    this.#splitNodes.add(leaf);
    this.#occupants.delete(leaf);
    this.#seat(newcomer, 2 * leaf + 1, this.epoch + 1);
    return 2 * leaf + 2;
  }

  #seat(occupant: Occupant, leaf: number, since: number): void {
    this.#vacated.delete(leaf);
    this.#occupants.set(leaf, occupant);
    this.seats.set(occupant, { leaf, since });
  }

  /** A balanced tree from scratch, with new secrets. */
  #rebuild(joining: readonly Occupant[]): void {
    const everyone = [...this.seats.keys(), ...joining];
    this.built = this.epoch + 1;
    this.steps = [];
    for (const table of [this.seats, this.#occupants, this.#formerLeaves, this.#vacated, this.#splitNodes])
      table.clear();
    this.#height = Math.max(MIN_HEIGHT, Math.ceil(Math.log2(everyone.length + 2 * RESERVED)));
    this.#unused = 2 ** this.#height - 1;
    this.#end = 2 * this.#unused + 1;
    for (const occupant of everyone) this.#seat(occupant, this.#unused++, this.built);
  }
}
