import type { Log, StoredRecord } from "../log/port.ts";
import type { ConfigPosition } from "../log/records/event.ts";
import { NewerFormatError } from "../log/records/format.ts";
import type { Topics } from "../log/topics.ts";
import { messageOf } from "../runtime/errors.ts";
import type { Logger } from "../telemetry/logger.ts";
import {
  COMPLETE_KEY,
  decodeEpoch,
  decodeSealedRoute,
  openRoute,
  ROUTE_KEY_PREFIX,
  type SealedRoute,
} from "./config-record.ts";
import { type Keyring, type KeySource, NO_KEY } from "./keyring.ts";
import type { Route } from "./route.ts";
import { Tail } from "./tail.ts";

/** The latest record under one key. */
export interface ConfigEntry {
  offset: number;
  /** Absent when the record cannot be read. */
  route?: Route;
  partition?: number;
  /** The ids of the keys that open it, joined by commas. */
  keyIds?: string;
}

export interface ConfigTopicOptions {
  log: Log;
  topics: Topics;
  keys: KeySource;
  logger: Logger;
}

/** Given the record keys that changed, and whether the topic was read from its start. */
type CaughtUpListener = (changed: Set<string>, fromStart: boolean) => void;

/**
 * What the config topic holds, complete or not. It is consistent only while the listener runs: short of the
 * end, compaction may have removed a route whose newer version lies ahead.
 */
export class ConfigTopic {
  readonly entries = new Map<string, ConfigEntry>();
  readonly #options: ConfigTopicOptions;
  readonly #unreadable = new Map<string, { problem: string; sealed?: SealedRoute }>();
  readonly #tail: Tail;
  #changed = new Set<string>();
  #complete: ConfigPosition | undefined;
  #endOffset: number | undefined;
  #keysTried: Keyring | undefined;

  constructor(options: ConfigTopicOptions, listener: CaughtUpListener) {
    this.#options = options;
    this.#tail = new Tail({
      log: options.log,
      topic: options.topics.config,
      logger: options.logger,
      onRestart: () => this.#forget(),
      onRecord: (record) => this.#take(record),
      isSameTopic: () => this.#stillHoldsMark(),
      onCaughtUp: (endOffset) => {
        this.#retryUnreadable();
        const [changed, fromStart] = [this.#changed, this.#endOffset === undefined];
        this.#changed = new Set();
        this.#endOffset = endOffset;
        listener(changed, fromStart);
      },
    });
  }

  /** Undefined unless the topic is marked complete and has been read to its end. */
  get position(): ConfigPosition | undefined {
    if (!this.#complete || this.#endOffset === undefined) return undefined;
    return { epoch: this.#complete.epoch, offset: this.#endOffset - 1 };
  }

  /** Set while the topic is not being followed. */
  outOfTouch(): string | undefined {
    return this.#tail.waitingFor();
  }

  /** Set while the entries cannot stand for the whole config. */
  incomplete(): string | undefined {
    for (const { problem } of this.#unreadable.values()) return problem;
    return this.#complete ? undefined : `the controller to publish the routes on ${this.#options.topics.config}`;
  }

  stop(): Promise<void> {
    return this.#tail.stop();
  }

  #forget(): void {
    this.entries.clear();
    this.#unreadable.clear();
    this.#changed.clear();
    this.#complete = undefined;
    this.#endOffset = undefined;
  }

  #take(record: StoredRecord): void {
    const { offset } = record;
    const key = record.key ?? "";
    this.#changed.add(key);
    this.entries.delete(key);
    this.#unreadable.delete(key);
    if (record.value === null) return;
    try {
      const sealed = key.startsWith(ROUTE_KEY_PREFIX) ? decodeSealedRoute(record) : undefined;
      const epoch = sealed?.epoch ?? decodeEpoch(record);
      if (this.position && epoch !== this.position.epoch) this.#tail.restart();
      else if (sealed) this.#open(key, offset, sealed);
      else if (key === COMPLETE_KEY) this.#complete = { epoch, offset };
    } catch (error) {
      this.#options.logger.warn({ offset, error: messageOf(error) }, "A config record cannot be read");
      if (!(error instanceof NewerFormatError) && !key.startsWith(ROUTE_KEY_PREFIX)) return;
      this.entries.set(key, { offset });
      this.#unreadable.set(key, { problem: `a readable config record at offset ${offset}. ${messageOf(error)}` });
    }
  }

  #open(key: string, offset: number, sealed: SealedRoute): void {
    const keyring = this.#options.keys();
    const route = keyring && openRoute(sealed, key, keyring);
    const keyIds = Object.keys(sealed.keys).join();
    this.entries.set(key, { offset, route, partition: sealed.partition, keyIds });
    if (route) {
      this.#unreadable.delete(key);
      this.#changed.add(key);
    } else {
      const problem = keyring
        ? `a sealing key that opens the routes (${keyIds}; this process has ${keyring.ids})`
        : NO_KEY;
      this.#unreadable.set(key, { problem, sealed });
      this.#keysTried = undefined;
    }
  }

  #retryUnreadable(): void {
    const keyring = this.#unreadable.size > 0 ? this.#options.keys() : undefined;
    if (!keyring || keyring === this.#keysTried) return;
    for (const [key, { sealed }] of this.#unreadable) {
      const entry = this.entries.get(key);
      if (sealed && entry) this.#open(key, entry.offset, sealed);
    }
    this.#keysTried = keyring;
  }

  /** A topic that was recreated between two reads can have just the old length, and then no read shows it. */
  async #stillHoldsMark(): Promise<boolean> {
    const { log, topics } = this.#options;
    if (!this.#complete) return true;
    const { epoch, offset } = this.#complete;
    const [record] = (await log.read(topics.config, 0, offset, { maxBytes: 1 })).records;
    try {
      return record?.key === COMPLETE_KEY && decodeEpoch(record) === epoch;
    } catch {
      return false;
    }
  }
}
