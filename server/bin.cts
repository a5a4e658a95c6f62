#!/usr/bin/env node
/**
 * The executable. Every kernel call holds a thread of libuv's pool, whose size is fixed at its
 * first use, and loading an ES module already uses it. So this one file is CommonJS.
 */
process.env.UV_THREADPOOL_SIZE ??= '128';
void import('./cli.js');
