import { bare, type FieldOptions, type Fields, invalid, simplify, type Unread } from "./fields.ts";

const MAX_NAMES = 200;
/** Matched against the words of a name. */
const DECISIVE = new RegExp(
  [
    "\\b(status|state|barr(ed|ing)|(b|un)?lock(ed)?|suspend(ed)?|(en|dis)abled?|(in)?active|forbid(den)?|(dis)?allow(ed)?",
    "|den(y|ied)|restrict(ed|ions?)?|(black|white)list(ed)?|expir(y|es|ed)|t?opc|amf|sqn|seq|algo(rithm)?|ind bitlen|res len)\\b",
    "|^([rc][1-5]?|count)$",
  ].join(""),
);
/** The state of a session or a card, and settings that only sound decisive. */
const HARMLESS = /\b(ms ps status|pin\d?|puk\d?|adm\d?|sqn scheme|2 ?g|time|active (policies|base names))\b/;
/** Where Magma reports on a subscriber's sessions. */
const RUNTIME = /^(state|monitoring)\./;
const KEY = /^([\da-f]{32}|[\da-f]{64}|[\w+/]{22}==)$/i;
/** Values that are as long as a key, and known to be something else. */
const OTHER_KEYS = /^(ki[cdk]\d*|rand|eid|adm\d*|pinadm|smsp|protectionparameterid|homenetworkpublickey)$|^(ota|scp)/;

const leafOf = (name: string): string => name.slice(name.lastIndexOf(".") + 1);
const wordsOf = (name: string): string =>
  name
    .replace(/([a-z])([A-Z])/g, "$1 $2")
    .toLowerCase()
    .replace(/[^a-z\d]+/g, " ")
    .trim();

/** Whether the user has named this column, this field, or one that holds it. */
export function isIgnored(name: string, ignore: readonly string[] = []): boolean {
  return ignore.some((each) =>
    [name, ...name.split(".")].some((part) => part === each || (simplify(part) || part) === simplify(each)),
  );
}

/** The columns and fields of a file that nothing reads. */
export class Unused {
  readonly #kinds = new Map<string, { decisive: boolean; mayBeKey: boolean }>();
  readonly #options: FieldOptions;
  #more = false;

  constructor(options: FieldOptions) {
    this.#options = options;
  }

  get names(): string[] {
    return [...this.#kinds.keys(), ...(this.#more ? ["and more"] : [])];
  }

  /** Throws where going on without one of them could admit the wrong device, or store a wrong key. */
  note(line: number, unread: Unread, fields: Fields): void {
    for (const [given, value] of unread) {
      const name = given.replace(/[\da-f]{16,}|[\w+/]{22}==|\p{C}/giu, "…").slice(0, 80);
      const { decisive, mayBeKey } = this.#kinds.get(name) ?? this.#add(name);
      const goOn = `to import without it, give --ignore "${name}"`;
      if (mayBeKey && lacksOperatorKey(fields) && KEY.test(bare(value).replace(/[\s:-]|0x/gi, ""))) {
        throw invalid(
          `line ${line}: there is neither OP nor OPc, and "${name}" looks like a key; if it is one, call it opc or op; ${goOn}`,
        );
      }
      if (decisive && bare(value)) {
        throw invalid(
          `line ${line}: Muster does not read "${name}", which may change how or whether a subscriber authenticates; ${goOn}`,
        );
      }
    }
  }

  #add(name: string): { decisive: boolean; mayBeKey: boolean } {
    const heeded = !isIgnored(name, this.#options.ignore);
    const words = wordsOf(leafOf(name));
    const kind = {
      decisive: heeded && DECISIVE.test(words) && !HARMLESS.test(words) && !RUNTIME.test(name),
      mayBeKey: heeded && !OTHER_KEYS.test(simplify(leafOf(name))),
    };
    if (this.#kinds.size < MAX_NAMES) this.#kinds.set(name, kind);
    else this.#more = true;
    return kind;
  }
}

const lacksOperatorKey = ({ opc, op, opValue, topc, top }: Fields): boolean =>
  ![opc, op, opValue, topc, top].some(bare);
