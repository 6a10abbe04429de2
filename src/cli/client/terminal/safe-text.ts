/** What a terminal acts on, what reorders text, and what takes no room. Joiners stay, since scripts and emoji need them. */
const UNSAFE = /[\p{Cc}\p{Cs}\p{Bidi_Control}\u2028\u2029\u200b\u2060\ufeff]/gu;
const NAMED: Record<string, string> = { "\n": "\\n", "\r": "\\r", "\t": "\\t" };

/** One line in which every such character is spelled out. */
export function safeText(text: string): string {
  return text.replace(UNSAFE, (character) => NAMED[character] ?? spelledOut(character));
}

/** For JSON text. The escapes are JSON's own, so that a parser reads the same value. */
export function safeJson(json: string): string {
  return json.replace(UNSAFE, (character) => (character === "\n" ? character : spelledOut(character)));
}

export function shortened(text: string, characters: number): string {
  if (text.length <= characters) return text;
  return `${text.slice(0, characters - 1).replace(/\p{Cs}$/u, "")}…`;
}

function spelledOut(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
}
