#!/usr/bin/env node
// Name lookups share libuv's pool, which is sized on first use. At its default of 4, two slow lookups block all others.
// This file is CommonJS because loading an ES module would already use the pool.
process.env.UV_THREADPOOL_SIZE ??= "64";

import("../dist/cli/main.js");
