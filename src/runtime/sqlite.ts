import { createRequire } from "node:module";
import type Database from "better-sqlite3";
import { messageOf, UsageError } from "./errors.ts";

const MISSING_BINARY = /Could not locate the bindings file/;

const require = createRequire(import.meta.url);

/**
 * better-sqlite3 13 crashes on Node 20, and 12, when compiled for Node 24.19 or later, aborts as statements are
 * collected. So both are installed, 13 as an optional dependency that npm leaves out where it does not fit.
 */
function loadDriver(): typeof Database {
  try {
    if (Number.parseInt(process.versions.node, 10) >= 22) return require("better-sqlite3-13");
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "MODULE_NOT_FOUND") throw error;
  }
  return require("better-sqlite3");
}

/** Opens or creates a SQLite file. better-sqlite3 loads its native binary here, on first use, and not at import. */
export function openDatabase(path: string, options?: Database.Options): Database.Database {
  try {
    return new (loadDriver())(path, options);
  } catch (error) {
    if (MISSING_BINARY.test(messageOf(error))) {
      throw new UsageError(
        "The native binary of better-sqlite3 is missing, most likely because npm blocked its install script. " +
          "Install again with --allow-scripts=better-sqlite3, or run `npm rebuild better-sqlite3` where Hooktender is installed.",
        { cause: error },
      );
    }
    if ((error as NodeJS.ErrnoException).code === "ERR_DLOPEN_FAILED") {
      throw new UsageError(
        `The native binary of better-sqlite3 does not load in Node ${process.version}: it was built for another Node ` +
          "version or platform. Run `npm rebuild better-sqlite3` where Hooktender is installed.",
        { cause: error },
      );
    }
    throw error;
  }
}
