import assert from "node:assert/strict";
import { test } from "node:test";
import { evaluate } from "../../src/lab/model/formula.ts";
import { figuresOf, papers } from "../../src/lab/model/model.ts";
import { muster } from "../support/cli.ts";

function figure(protocol, scheme, quantity, setting = {}) {
  const paper = papers.find((each) => each.protocol === protocol);
  return figuresOf(paper, setting).find((each) => each.scheme === scheme && each.quantity === quantity);
}

test("formulas follow the usual precedence, and a bad one is refused", () => {
  assert.equal(evaluate("2n(n-1) - 6/3 - 1 + ⌈log2 n⌉T_x", { n: 5, T_x: 10 }), 67);
  for (const bad of ["2(n", "2q", "n)", ""]) assert.throws(() => evaluate(bad, { n: 1 }), RangeError);
});

for (const [protocol, scheme, quantity, setting, value] of [
  ["tree-aka", "tree-aka", "NAS", { devices: 8 }, 546],
  ["tree-aka", "tree-aka", "S6a", { devices: 8 }, 296],
  ["tree-aka", "EPS-AKA", "NAS", { devices: 8 }, 408],
  ["tree-aka", "EPS-AKA", "S6a", { devices: 8 }, 1216],
  ["tree-aka", "tree-aka", "break-even on both links", {}, 3],
  ["crt-aka", "EPS-AKA", "communication", {}, 307_200],
  ["crt-aka", "Cao-AKA", "communication", {}, 201_664],
  ["crt-aka", "crt-aka", "messages", {}, 209],
  ["crt-aka", "crt-aka", "computation, devices", { devices: 50 }, 264_760],
  ["crt-aka", "EPS-AKA", "computation, core", { devices: 1, rounds: 1 }, 449],
  ["se-aka", "se-aka", "communication", { devices: 10, groups: 2 }, 2184 * 2 + 1328 * 8],
  ["se-aka", "UMTS-AKA", "communication", { devices: 1, vectors: 5 }, 3744],
  ["se-aka", "G-AKA", "transmission", { devices: 10, groups: 2 }, 470],
  ["se-aka", "AP-AKA", "computation, other devices", { devices: 2 }, 0.1068],
  ["se-aka", "se-aka", "storage at the serving node", { groups: 3 }, 1296],
  ["gsl-aka", "gsl-aka", "communication", { devices: 10, groups: 2 }, 7680 + 3472],
  ["gsl-aka", "gsl-aka", "computation, total", { devices: 10, groups: 2 }, 56],
  ["rb-aka", "LTE-AKA", "home link", { rounds: 1200 }, 6 * 1200 * 128],
  ["rb-aka", "rb-aka", "home link in a day", {}, 1 / 40],
]) {
  test(`${protocol}'s paper gives ${value} for ${scheme}: ${quantity}`, () => {
    assert.equal(figure(protocol, scheme, quantity, setting).value, value);
  });
}

test("every printed figure is reproduced, but for these", () => {
  const differing = papers.flatMap((paper) => figuresOf(paper)).filter(({ check }) => check?.agrees === false);
  assert.deepEqual(
    differing.map(({ protocol, scheme, source, check }) => `${protocol}, ${source}, ${scheme}: ${check.printed}`),
    [
      "tree-aka, appendix B, tree-aka: 3",
      "tree-aka, section 5.2, tree-aka: 7",
      "tree-aka, appendix B, tree-aka: 4",
      "crt-aka, section 6.1, Cao-AKA: 201550",
      "crt-aka, table 2, Cao-AKA: 201.66",
      "crt-aka, table 2, EG-AKA: 463.04",
      "crt-aka, section 6.2, crt-aka: 38",
      "se-aka, table 8, se-aka: 3.2964",
      "se-aka, table 8, se-aka: 322.8192",
      "se-aka, table 8, se-aka: 424.7342",
      "se-aka, table 8, AP-AKA: 1.6632",
    ],
  );
});

test("table 8 of se-aka's paper follows from a point multiplication of 1.577 ms", () => {
  const { formula, check } = figure("se-aka", "se-aka", "computation, first device");
  assert.equal(evaluate(formula, { T_H: 0.0356, T_PM: 1.577 }).toFixed(4), String(check.printed));
});

test("the command marks a disagreement, and takes a setting", async () => {
  assert.match((await muster(["model"])).stdout, /prints 201,550 bits; its own terms give 201,664/);
  const figures = JSON.parse((await muster("model --protocol gsl-aka --devices 2 --json".split(" "))).stdout);
  assert.equal(figures[0].value, 128);
  assert.equal((await muster("model --protocol eps-aka".split(" "))).status, 2);
});
