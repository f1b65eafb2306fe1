import { test } from "node:test";
import { killEdgeRepeatedly } from "../support/edge-5g.ts";

test("killed under 4G and 5G load, the edge serves each device rising SEQs", (t) => killEdgeRepeatedly(t, 3));
