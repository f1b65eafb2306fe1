export const toBigInt = (bytes: Buffer): bigint => BigInt(`0x0${bytes.toString("hex")}`);
export const toBytes = (value: bigint, length: number): Buffer =>
  length === 0 ? Buffer.alloc(0) : Buffer.from(value.toString(16).padStart(2 * length, "0"), "hex");

interface Product {
  value: bigint;
  /** The first modulus below it. */
  from: number;
  halves?: [Product, Product];
}

function productTree(moduli: readonly bigint[], from: number = 0, to: number = moduli.length): Product {
  if (to - from === 1) return { value: moduli[from] as bigint, from };
  const middle = (from + to) >>> 1;
  const left = productTree(moduli, from, middle);
  const right = productTree(moduli, middle, to);
  return { value: left.value * right.value, from, halves: [left, right] };
}

/** Euclid's algorithm is quadratic, so it is only ever run on one modulus. */
function inverse(value: bigint, modulus: bigint): bigint {
  let r = modulus;
  let nextR = value;
  let t = 0n;
  let nextT = 1n;
  while (nextR !== 0n) {
    const quotient = r / nextR;
    [r, nextR] = [nextR, r - quotient * nextR];
    [t, nextT] = [nextT, t - quotient * nextT];
  }
  if (r !== 1n) throw new RangeError("the moduli are not pairwise coprime");
  return t < 0n ? t + modulus : t;
}

/** The least number that is congruent to each residue modulo its modulus. */
export function solve(residues: readonly bigint[], moduli: readonly bigint[]): bigint {
  if (moduli.length === 0) return 0n;
  /** `outside` is the product of the moduli that are not below `node`, reduced by it. */
  function combine({ value, from, halves }: Product, outside: bigint): bigint {
    if (!halves) return ((residues[from] as bigint) * inverse(outside, value)) % value;
    const [left, right] = halves;
    return (
      combine(left, (outside * right.value) % left.value) * right.value +
      combine(right, (outside * left.value) % right.value) * left.value
    );
  }
  const root = productTree(moduli);
  return combine(root, 1n) % root.value;
}

/** The value modulo each of the moduli, by a remainder tree. */
export function remainders(value: bigint, moduli: readonly bigint[]): bigint[] {
  const results: bigint[] = [];
  function descend(node: Product, above: bigint): void {
    const rest = above % node.value;
    if (!node.halves) results.push(rest);
    else for (const half of node.halves) descend(half, rest);
  }
  if (moduli.length > 0) descend(productTree(moduli), value);
  return results;
}
