import { parse } from "@babel/parser";
import MagicString from "magic-string";

/** One break. `argument` and `element` place a dropped input: the second counts within a spread. */
export interface Mutant {
  /** It has no line number, so that an entry in `harmless.ts` outlives an edit elsewhere in the file. */
  name: string;
  file: string;
  line: number;
  site: string;
  kind: "nonce" | "comparison" | "input";
  argument?: number;
  element?: number;
  /** Another derivation's label, which takes the place of this one's. */
  label?: string;
}

// biome-ignore lint/suspicious/noExplicitAny: a walk over every kind of syntax node
type Node = any;

const DERIVATIONS = ["prf", "prf128", "sha256", "hmac", "kdf", "deriveKasme", "Milenage", "f2345", "join"];
/** These count only where they make up an input of a derivation. */
const COMBINERS = ["concat", "xor"];

function* walk(node: Node, above: Node[] = []): Generator<[Node, Node[]]> {
  yield [node, above];
  for (const child of Object.values(node).flat() as Node[]) {
    if (typeof child?.type === "string") yield* walk(child, [node, ...above]);
  }
}

const calleeOf = ({ callee }: Node): string => callee?.name ?? callee?.property?.name ?? "";
const isFunction = (node: Node): boolean => /Function|Method/.test(node?.type ?? "");

function nameAround(above: Node[]): string {
  const named = above.filter((node) => (node.id ?? node.key) && (isFunction(node) || isFunction(node.init)));
  const node = named[0] ?? above.findLast(({ type }) => type === "VariableDeclarator");
  const id = node?.id ?? node?.key;
  return id?.name ?? id?.id?.name ?? "module";
}

/** Finds every break in one file, and gives the file with a call to `switchboard.ts` at each. */
export function instrument(file: string, source: string): { code: string; mutants: Mutant[] } {
  const nodes = [...walk(parse(source, { sourceType: "module", plugins: ["typescript"] }).program)];
  const code = new MagicString(source);
  const mutants: Mutant[] = [];
  const text = (node: Node): string => source.slice(node.start, node.end).replace(/\s+/g, " ");

  // A function that passes its rest parameter to a derivation is one itself, and is broken where it is called.
  const forwards = (call: Node, above: Node[]): boolean => {
    const rest = above.find(isFunction)?.params.at(-1);
    return rest?.type === "RestElement" && call.arguments.at(-1)?.argument?.name === rest.argument.name;
  };
  const wrappers = nodes.filter(([node, above]) => DERIVATIONS.includes(calleeOf(node)) && forwards(node, above));
  const derivations = [...DERIVATIONS, ...wrappers.map(([, above]) => nameAround(above))];
  const derives = (node: Node): boolean =>
    derivations.includes(calleeOf(node)) && !(calleeOf(node) === "join" && node.callee.object);

  /** The array literal behind a spread, through a condition, a constant or a function of this file. */
  function elementsOf(node: Node): Node[] | undefined {
    if (node?.type === "ArrayExpression") return node.elements;
    if (node?.type === "ConditionalExpression") return elementsOf(node.consequent);
    if (node?.type === "ArrowFunctionExpression") return elementsOf(node.body);
    const name = node?.name ?? node?.callee?.name;
    const declared = name && nodes.findLast(([each]) => each.init && each.id?.name === name && each.end < node.start);
    return declared ? elementsOf(declared[0].init) : undefined;
  }

  const labelled: Node[] = [];
  for (const [node, above] of nodes) {
    if (!node.callee) continue;
    const callee = calleeOf(node);
    const site = `${file}:${node.start}:${node.end}`;
    const add = (kind: Mutant["kind"], what: string, more: Partial<Mutant> = {}): void => {
      const plain = `${file} ${nameAround(above)}: ${what}`;
      let name = plain;
      for (let nth = 2; mutants.some((each) => each.name === name); nth++) name = `${plain} (${nth})`;
      mutants.push({ name, file, line: node.loc.start.line, site, kind, ...more });
    };
    const wrap = (part: Node, before: string, after: string): void => {
      code.appendRight(part.start, before).prependLeft(part.end, after);
    };
    const combines = COMBINERS.includes(callee) && derives(above[0]);
    const parts: Node[] | undefined = callee === "concat" ? node.arguments[0]?.elements : node.arguments;

    if (callee === "random" && node.arguments.length === 1) {
      add("nonce", `constant ${text(node)}`);
      wrap(node, `$mutants.nonce("${site}", `, ")");
    } else if (callee === "equal" || callee === "equals") {
      add("comparison", `skip ${callee === "equal" ? `equal(${text(node.arguments[0])}, …)` : text(node)}`);
      wrap(node, `$mutants.compare("${site}", `, ")");
    } else if (callee === "verify" || callee === "unseal") {
      add("comparison", `skip ${callee}(${callee === "verify" ? text(node.arguments[1]) : "…"})`);
      wrap(node.callee, `$mutants.${callee}("${site}", `, ")");
    } else if (parts && (combines || derives(node)) && !forwards(node, above)) {
      for (const [argument, part] of parts.entries()) {
        const elements = part.type === "SpreadElement" ? elementsOf(part.argument) : undefined;
        if (!elements) add("input", `drop ${text(part)}`, { argument });
        for (const [element, each] of elements?.entries() ?? [])
          add("input", `drop ${text(each)}`, { argument, element });
        wrap(part, "[", "]");
      }
      if (parts[1]?.type === "StringLiteral") {
        const twins = labelled.filter((other) => other.length === parts.length && text(other[0]) === text(parts[0]));
        for (const [, { value: label }] of twins) {
          if (label !== parts[1].value) add("input", `label "${label}"`, { argument: 1, label });
        }
        labelled.push(parts);
      }
      const make = `${node.type === "NewExpression" ? "new " : ""}${text(node.callee)}`;
      const call = callee === "concat" ? `${make}(parts)` : `${make}(...parts)`;
      const hook = `$mutants.derive("${site}", (parts) => ${call})`;
      code.update(node.start, node.callee.end, callee === "concat" ? `((groups) => ${hook}(...groups))` : hook);
    }
  }
  return { code: code.toString(), mutants };
}
