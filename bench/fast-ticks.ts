// If a full collection finds none of `process.nextTick`'s objects alive, V8 forgets their shape and
// builds them slowly from then on. That costs a server about a tenth of its speed, and whether it has
// happened yet is chance. One object that stays alive keeps every contender in the fast state.
import { executionAsyncResource } from 'node:async_hooks';

process.nextTick(() => Object.assign(globalThis, { keptTick: executionAsyncResource() }));
