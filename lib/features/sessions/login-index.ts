import { randomUUID } from 'node:crypto';
import { coalesce, jitter } from '../../core/common/timing.js';
import type { Row } from '../../core/replica/state-store.js';
import type { Stamp } from '../../core/tokens/deny-list.js';
import type { SharedState } from '../state/shared-state.js';

/** What never changes in a login. */
export interface Listing extends Stamp {
  readonly sid: string;
  readonly label?: string;
  /** When the login has ended at the latest, unless it is listed again. */
  readonly until: number;
}

interface Page {
  readonly logins: readonly Listing[];
  readonly older?: { readonly id: string; readonly until: number };
}

const PAGE_SIZE = 50;

const keyOf = (owner: string, page?: string): string => `logins:${owner}${page ? `:${page}` : ''}`;
const parse = (value: string | undefined): Page => JSON.parse(value ?? '{"logins":[]}') as Page;
const endOf = ({ logins, older }: Page): number =>
  logins.reduce((end, { until }) => Math.max(end, until), older?.until ?? 0);

/**
 * Each user's logins, in a chain of rows that starts with the newest. `owner` is the hash of a `sub`.
 * It may name a login that has ended, so it only says where to look.
 */
export class LoginIndex {
  /** The logins of one user that arrive together share a write, and do not race for it. */
  readonly #waiting = new Map<string, { logins: Listing[]; write: () => Promise<void> }>();

  /** `steadyNow` gives the time by which things are erased. */
  constructor(
    private readonly state: SharedState,
    private readonly steadyNow: () => number,
  ) {}

  async all(owner: string): Promise<Listing[]> {
    const found = new Map<string, Listing>();
    for await (const login of this.#walk(owner)) {
      if (!found.has(login.sid)) found.set(login.sid, login);
    }
    return [...found.values()];
  }

  async find(owner: string, sid: string): Promise<Listing | undefined> {
    for await (const login of this.#walk(owner)) if (login.sid === sid) return login;
    return undefined;
  }

  async add(owner: string, login: Listing): Promise<void> {
    const { logins, write } = this.#waiting.get(owner) ?? this.#newBatch(owner);
    logins.push(login);
    try {
      await write();
    } finally {
      if (logins.length === 0) this.#waiting.delete(owner);
    }
  }

  /** Only from the newest page. The others go when their time is over. */
  remove(owner: string, sid: string): Promise<void> {
    return this.#change(owner, [sid], []);
  }

  #newBatch(owner: string): { logins: Listing[]; write: () => Promise<void> } {
    const logins: Listing[] = [];
    const write = coalesce(() => {
      const sids = logins.map(({ sid }) => sid);
      return this.#change(owner, sids, logins.splice(0));
    });
    this.#waiting.set(owner, { logins, write });
    return { logins, write };
  }

  async *#walk(owner: string): AsyncIterable<Listing> {
    let id: string | undefined;
    do {
      const page = this.#current(parse(await this.state.get(keyOf(owner, id))));
      yield* page.logins;
      id = page.older?.id;
    } while (id);
  }

  /** Redis counts a row's life from our clock, which may have jumped ahead. */
  #rowOf(page: Page): Row {
    const lead = Math.max(0, Date.now() - this.steadyNow());
    return { value: JSON.stringify(page), expiresAt: endOf(page) + lead };
  }

  #current({ logins, older }: Page): Page {
    const now = this.steadyNow();
    return {
      logins: logins.filter(({ until }) => until > now),
      older: older && older.until > now ? older : undefined,
    };
  }

  async #change(owner: string, removed: string[], added: readonly Listing[]): Promise<void> {
    for (let attempt = 0; ; attempt++) {
      const before = await this.state.get(keyOf(owner));
      const { logins, older } = this.#current(parse(before));
      const kept = { logins: logins.filter(({ sid }) => !removed.includes(sid)), older };
      if (added.length === 0 && kept.logins.length === logins.length) return;
      let page: Page = { logins: [...added, ...kept.logins], older };
      if (kept.logins.length >= PAGE_SIZE && added.length > 0) {
        const id = randomUUID();
        await this.state.swap(keyOf(owner, id), undefined, this.#rowOf(kept));
        page = { logins: added, older: { id, until: endOf(kept) } };
      }
      const row = endOf(page) > 0 ? this.#rowOf(page) : undefined;
      if (await this.state.swap(keyOf(owner), before, row)) return;
      await jitter(attempt);
    }
  }
}
