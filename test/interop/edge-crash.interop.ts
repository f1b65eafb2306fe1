import { test } from "node:test";
import { killEdgeRepeatedly } from "../support/edge-5g.ts";

test("killed 50 times under 4G and 5G load, the edge serves no vector twice", (t) => killEdgeRepeatedly(t, 50));
