// A store of rings and state, and each process's link to it. It keeps the deadlines that it is given.
import { readNumbered } from '../../../.cache/simulation.js';
import { machine } from '../machine.js';
import { Wire } from '../wire.js';

/** The first two affect every call, and the others only writes to the state. */
export const LINKS = [
  'cut',
  'hung',
  'slow writes',
  'lost replies',
  'no deletes',
  'no appends',
  'cut after a write',
];

export const emptyState = () => ({ rows: new Map(), log: [] });

export class Store extends Wire {
  rings = new Map();
  content = emptyState();
  /** Counts the writes that landed just as their host was cut off. */
  unheard = 0;
  #writes = 0;
  #watchers = new Set();

  constructor({ push }) {
    super(20_000);
    this.push = push;
  }

  copy({ rows, log } = this.content) {
    return { rows: new Map(rows), log: [...log] };
  }

  linkOf(process) {
    const { host } = process;
    const call = (work, write) =>
      new Promise((resolve, reject) => {
        if (!this.admits()) return;
        const deadline = machine.now + (write?.timeLimit ?? Infinity);
        const run = async () => {
          if (machine.now >= deadline) throw new Error('Too late.');
          return work();
        };
        const fault = write || host.link === 'cut' || host.link === 'hung' ? host.link : 'up';
        if (fault === 'cut' || fault === write?.refusedBy) {
          throw new Error('No route to the store.');
        }
        if (fault === 'hung' || fault === 'slow writes') {
          this.hold(process, () =>
            run().then(
              (result) => machine.later(process, () => resolve(result)),
              (error) => machine.later(process, () => reject(error)),
            ),
          );
        } else if (fault === 'lost replies' || fault === 'cut after a write') {
          run().finally(() => reject(new Error('The reply was lost.')));
          if (fault === 'lost replies') return;
          host.link = 'cut';
          this.unheard++;
        } else resolve(run());
      });
    const watch = (topic) =>
      this.push
        ? (onChange) => {
            const watcher = { topic, process, onChange };
            this.#watchers.add(watcher);
            return () => this.#watchers.delete(watcher);
          }
        : undefined;

    const state = {
      get: (key) => call(() => this.content.rows.get(key)?.value),
      swap: (key, expected, next, timeLimit) =>
        call(() => this.#swap(key, expected, next), {
          timeLimit,
          refusedBy: !next && 'no deletes',
        }),
      append: (entry, expiresAt, timeLimit) =>
        call(() => this.#append(entry, expiresAt), { timeLimit, refusedBy: 'no appends' }),
      readLog: (cursor) =>
        call(() =>
          readNumbered(cursor, (from) =>
            this.content.log.filter(({ position }) => position >= from),
          ),
        ),
      sweep: (now) => call(() => this.#sweep(now)),
      listRows: () =>
        call(() => ({ rows: [...this.content.rows].map(([key, row]) => ({ key, ...row })) })),
      watch: watch('log'),
    };
    return {
      read: (ring) => call(() => this.rings.get(ring)),
      write: (ring, document, expected) => call(() => this.#write(ring, document, expected)),
      watch: watch('rings'),
      state: async () => state,
    };
  }

  #write(ring, document, expected) {
    if (this.rings.get(ring)?.version !== expected) return false;
    this.rings.set(ring, { document, version: String(++this.#writes) });
    this.#announce('rings', ring);
    return true;
  }

  #swap(key, expected, next) {
    const { rows } = this.content;
    if (rows.get(key)?.value !== expected) return false;
    if (next) rows.set(key, next);
    else rows.delete(key);
    return true;
  }

  #append(entry, expiresAt) {
    const { log } = this.content;
    log.push({ position: (log.at(-1)?.position ?? 0) + 1, entry, expiresAt });
    this.#announce('log');
  }

  #sweep(now) {
    const { rows, log } = this.content;
    for (const [key, row] of rows) if ((row.expiresAt ?? Infinity) <= now) rows.delete(key);
    this.content.log = log.filter((entry) => entry.expiresAt > now || entry === log.at(-1));
  }

  #announce(name, ring) {
    for (const { topic, process, onChange } of this.#watchers) {
      if (topic !== name || process.host.link === 'cut') continue;
      machine.later(process, () => onChange(ring), 1);
    }
  }
}
