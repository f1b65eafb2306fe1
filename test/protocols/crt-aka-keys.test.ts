import assert from "node:assert/strict";
import { checkPrimeSync } from "node:crypto";
import { test } from "node:test";
import fc from "fast-check";
import { xor } from "../../src/crypto/bytes.ts";
import { prf, prf128 } from "../../src/crypto/hash.ts";
import { remainders, solve, toBigInt, toBytes } from "../../src/protocols/crt-aka/crt.ts";
import { GroupTree, withLease, withoutLapsed } from "../../src/protocols/crt-aka/group-tree.ts";
import { isPrimeOf, makePrime } from "../../src/protocols/crt-aka/primes.ts";
import { MAX_SKEW, Seating } from "../../src/protocols/crt-aka/seating.ts";
import { catchUp, pairwiseKey, pathTo, secretOf, since } from "../../src/protocols/crt-aka/tree.ts";

const SECRET = Buffer.alloc(32, 1);
const RAND = Buffer.alloc(16, 2);

/** The paper's figures 3 and 5: eight leaves, nodes 7 to 14. Occupant i sits at node 7 + i. */
function figure() {
  const seating = new Seating(0);
  seating.join([0]);
  seating.join([1, 2, 3, 4, 5, 6, 7]);
  return { seating, tree: new GroupTree(SECRET, seating) };
}

test("figure 3: the restricted secrets of node 12 are those of nodes 12, 5, 2 and 0", () => {
  const { tree } = figure();
  const ring = tree.keyringOf(5);
  const nodes = Array.from({ length: 15 }, (_, node) => node);
  assert.equal(ring.leaf, 12);
  assert.equal(ring.siblings.length, 3 * 16);
  assert.deepEqual(
    nodes.map((node) => secretOf(ring, node)),
    nodes.map((node) => ([12, 5, 2, 0].includes(node) ? undefined : tree.secretOf(node))),
  );
});

test("figure 5: the key of nodes 7 and 12 comes from nodes 4, 6, 8 and 11, which no other leaf has all of", () => {
  const { tree } = figure();
  const common = [4, 6, 8, 11];
  const expected = prf(common.map((node) => tree.secretOf(node)).reduce(xor), "crt-aka SK", RAND);
  assert.deepEqual(pairwiseKey(tree.keyringOf(0), 12, RAND), expected);
  assert.deepEqual(pairwiseKey(tree.keyringOf(5), 7, RAND), expected);
  for (const other of [1, 2, 3, 4, 6, 7]) assert.ok(common.some((node) => !secretOf(tree.keyringOf(other), node)));
});

test("there is no key with oneself, an ancestor or a descendant, nor in a tree of two leaves", () => {
  const ring = figure().tree.keyringOf(5);
  for (const node of [12, 5, 0, 25]) assert.equal(pairwiseKey(ring, node, RAND), undefined);
  assert.equal(pairwiseKey({ ...ring, leaf: 1, siblings: RAND }, 2, RAND), undefined);
});

test("a leave follows equation 9 and a join equation 8; a member that returns to a taken leaf splits it", () => {
  const { seating, tree } = figure();
  const [stays, leaves] = [tree.keyringOf(0), tree.keyringOf(5)];
  seating.leave(5);
  const left = new GroupTree(SECRET, seating);
  assert.deepEqual(left.gk, xor(tree.gk, tree.secretOf(12)));
  assert.deepEqual(catchUp(stays, left.news).gk, left.gk);
  assert.equal(catchUp(leaves, left.news), undefined);

  seating.join([8]);
  const joined = new GroupTree(SECRET, seating);
  assert.deepEqual(joined.gk, prf128(xor(left.gk, tree.secretOf(12)), "crt-aka GK'"));
  assert.equal(seating.seats.get(8).leaf, 12);

  seating.leave(1);
  seating.join([5]);
  assert.deepEqual([seating.seats.get(8).leaf, seating.seats.get(5).leaf], [25, 26]);
  seating.join([1]);
  assert.equal(seating.seats.get(1).leaf, 8);
});

test("a tree that splitting has skewed is rebuilt in balance", () => {
  const { seating } = figure();
  const { built } = seating;
  const depths = [];
  for (let newcomer = 8; seating.built === built; newcomer += 2) {
    seating.leave(5);
    seating.join([newcomer]);
    // A free leaf elsewhere, so that it is not for want of room that the tree is rebuilt.
    seating.leave(0);
    seating.join([5]);
    depths.push(pathTo(seating.seats.get(5).leaf).length);
    seating.join([0]);
  }
  assert.deepEqual(depths.slice(0, -1), [4, 5, 3 + MAX_SKEW]);
  assert.equal(new Set([...seating.seats.values()].map(({ leaf }) => pathTo(leaf).length)).size, 1);
});

test("after any changes, members agree on pairwise keys, and follow GK exactly when home expects it", () => {
  fc.assert(
    fc.property(fc.array(fc.nat(9), { maxLength: 80, size: "max" }), (toggles) => {
      const seating = new Seating(0);
      const held = new Map();
      for (const [at, slot] of toggles.entries()) {
        seating.apply({ kind: seating.seats.has(slot) ? "leave" : "join", seats: [{ slot }] });
        const tree = new GroupTree(SECRET, seating);
        for (const [member, ring] of held) {
          const expected = ring.epoch >= seating.seats.get(member)?.since && since(tree.news, ring.epoch);
          assert.deepEqual(catchUp(ring, tree.news), expected ? tree.keyringOf(member) : undefined);
        }
        if (seating.seats.has(at % 10)) held.set(at % 10, tree.keyringOf(at % 10));
      }
      const tree = new GroupTree(SECRET, seating);
      const rings = [...seating.seats.keys()].map((member) => tree.keyringOf(member));
      const keys = rings.flatMap((a, at) =>
        rings.slice(0, at).map((b) => {
          assert.deepEqual(pairwiseKey(a, b.leaf, RAND), pairwiseKey(b, a.leaf, RAND));
          return pairwiseKey(a, b.leaf, RAND).toString("hex");
        }),
      );
      assert.equal(new Set(keys).size, keys.length);
    }),
    { seed: 1, numRuns: 40 },
  );
});

test("the journal of serving networks stays bounded", () => {
  let journal = { era: 0, version: 1, visits: [], leases: {} };
  for (let now = 0; now < 2000; now++) {
    const network = now % 2 ? "00f110" : "130014";
    journal = withLease(withoutLapsed(journal, network, now), network, now + 1);
    assert.ok(journal.visits.length <= 1026);
  }
  assert.equal(journal.era, 3);
});

test("each slot has a prime of 128 bits that fits no other", () => {
  for (const slot of [0, 1, 2, 999, 49_999, 2 ** 32 - 1]) {
    const pn = makePrime(SECRET, slot);
    assert.ok(checkPrimeSync(pn) && pn.length === 16 && pn[0] >= 0x80);
    assert.ok(isPrimeOf(slot, pn) && !isPrimeOf(slot === 0 ? 1 : slot - 1, pn));
    assert.notDeepEqual(makePrime(Buffer.alloc(32), slot), pn);
    // The next number of the same form is a multiple of 3 or is 1 modulo 3; neither may pass.
    for (const step of [1n, 2n]) assert.ok(!isPrimeOf(slot, toBytes(toBigInt(pn) + (step << 65n), 16)));
  }
});

test("the Chinese remainder solution has each residue, and is the least that does", () => {
  assert.equal(solve([2n, 3n, 2n], [3n, 5n, 7n]), 23n);
  assert.throws(() => solve([1n, 2n], [6n, 9n]), /coprime/);
  const primes = Array.from({ length: 40 }, (_, slot) => toBigInt(makePrime(SECRET, slot)));
  fc.assert(
    fc.property(fc.array(fc.bigInt(0n, 2n ** 128n), { maxLength: 40, size: "max" }), (residues) => {
      const moduli = primes.slice(0, residues.length);
      const solution = solve(residues, moduli);
      const expected = moduli.map((modulus, at) => residues[at] % modulus);
      assert.ok(solution < moduli.reduce((product, modulus) => product * modulus, 1n));
      assert.deepEqual(
        moduli.map((modulus) => solution % modulus),
        expected,
      );
      assert.deepEqual(remainders(solution, moduli), expected);
    }),
    { seed: 1, numRuns: 30 },
  );
});
