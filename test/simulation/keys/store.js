// The store, and each process's link to it. The model is told of all that crosses a link.
import { machine } from '../machine.js';
import { Wire } from '../wire.js';

const TIME_LIMIT = 5000;
export const EMPTY = { document: undefined, version: 0, knows: 0n };

export class Store extends Wire {
  /** Versions are a counter that a restore sets back, so they come round again. */
  content = EMPTY;
  #watchers = new Map();

  constructor(model, { push, deadKeys }) {
    super(300);
    Object.assign(this, { model, push, deadKeys });
  }

  /** The `KeyStore` of one process. What a call meets depends on its host's `link`. */
  linkOf(process) {
    const call = (isWrite, work) =>
      new Promise((resolve, reject) => {
        const { link } = process.host;
        const sentAt = machine.now;
        if (!this.admits()) return;
        if (link === 'cut') throw new Error('No route to the store.');
        if (link === 'hung' || (isWrite && link === 'slow writes')) {
          const deliver = () => {
            const result = work(machine.now < sentAt + TIME_LIMIT);
            machine.later(process, () => resolve(result));
          };
          this.hold(process, deliver);
        } else if (isWrite && link === 'lost replies') {
          work(false);
          reject(new Error('The reply was lost.'));
        } else resolve(work(true));
      });

    return {
      limits: { timeLimit: TIME_LIMIT, deadKeys: this.deadKeys },
      read: () =>
        call(false, (isHeard) => {
          const { document, version, knows } = this.content;
          if (isHeard) this.model.read(process, knows);
          return document && { document, version: String(version) };
        }),
      write: (ring, document, expected) => {
        const write = this.model.sent(process);
        return call(true, (isHeard) => {
          const { document: stored, version } = this.content;
          if (expected !== (stored && String(version))) return false;
          const knows = this.model.landed(write, document);
          this.content = { document, version: version + 1, knows };
          if (isHeard) this.model.read(process, knows);
          this.#announce(ring);
          return true;
        });
      },
      watch: this.push
        ? (onChange) => {
            this.#watchers.set(process, onChange);
            return () => this.#watchers.delete(process);
          }
        : undefined,
    };
  }

  learn(facts) {
    this.content = { ...this.content, knows: this.content.knows | facts };
  }

  #announce(ring) {
    for (const [process, onChange] of this.#watchers) {
      if (process.host.link !== 'cut') machine.later(process, () => onChange(ring), 1);
    }
  }
}
