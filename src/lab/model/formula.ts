export type Symbols = Readonly<Record<string, number>>;

const TOKEN = /\d+(\.\d+)?|T_[A-Za-z]+|log2|\S/g;
const CLOSERS: Record<string, string> = { "(": ")", "⌈": "⌉" };

/**
 * Evaluates a formula as a paper prints it, so that what is shown is what is computed. Factors stand side by side.
 * A symbol is one letter, or a time such as T_hash.
 */
export function evaluate(formula: string, symbols: Symbols): number {
  const tokens = [...(formula.match(TOKEN) ?? [])];
  const take = (token: string): boolean => tokens[0] === token && tokens.shift() !== undefined;
  const unreadable = (): Error => new RangeError(`cannot evaluate ${formula}`);

  function factor(): number {
    const token = tokens.shift() ?? "";
    if (token === "log2") return Math.log2(factor());
    const closer = CLOSERS[token];
    const value = closer ? sum() : (symbols[token] ?? Number.parseFloat(token));
    if (Number.isNaN(value) || (closer && !take(closer))) throw unreadable();
    return token === "⌈" ? Math.ceil(value) : value;
  }

  function product(): number {
    let value = factor();
    while (!"+-)⌉".includes(tokens[0] ?? "+")) value = take("/") ? value / factor() : value * factor();
    return value;
  }

  function sum(): number {
    let value = product();
    for (;;) {
      if (take("+")) value += product();
      else if (take("-")) value -= product();
      else return value;
    }
  }

  const value = sum();
  if (tokens.length > 0) throw unreadable();
  return value;
}
