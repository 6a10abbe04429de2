import { RE2JS } from "re2js";
import { messageOf } from "../runtime/errors.ts";

const MAX_PATTERN_CHARACTERS = 1024;
const MAX_PATTERN_INSTRUCTIONS = 5000;
/** RE2 in JavaScript takes about this many times as long over a character as a plain comparison does. */
const STEPS_PER_INSTRUCTION = 20;

export interface Pattern {
  test(text: string): boolean;
  /** The most work for one character of text, in the steps of `runBounded`. */
  weight: number;
}

/** Compiles a regular expression that runs in linear time. Throws an error that says what to change. */
export function compilePattern(source: string): Pattern {
  if (source.length > MAX_PATTERN_CHARACTERS) {
    throw new Error(`a pattern is longer than ${MAX_PATTERN_CHARACTERS} characters`);
  }
  let compiled: RE2JS;
  try {
    compiled = RE2JS.compile(source);
  } catch (error) {
    throw new Error(`a pattern is not RE2 syntax, which has no lookaround or backreferences (${messageOf(error)})`);
  }
  const instructions = compiled.programSize();
  if (instructions > MAX_PATTERN_INSTRUCTIONS) throw new Error("a pattern repeats too much; lower its {n,m} counts");
  return { test: (text) => compiled.test(text), weight: instructions * STEPS_PER_INSTRUCTION };
}
