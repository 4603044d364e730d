import type { Log } from '../core/common/log.js';
import { unquote } from '../core/common/text.js';
import { type Environment, optionsFromEnvironment } from '../core/options/environment.js';
import type { JwksServiceOptions } from '../core/options/module-options.js';
import { checkRingName, parseSettings, type Settings } from '../core/options/settings.js';
import { nearMisses } from '../core/options/unread-variables.js';
import { dataRings } from '../core/replica/data-rings.js';
import type { KeyStore } from '../core/replica/key-store.js';
import { openAllRings, type OperatedRing } from '../core/replica/operated-ring.js';
import type { StoreAccess } from '../core/replica/ring-storage.js';
import type { Feature } from '../core/ring/contents.js';
import { guardsData, SIGNING_RING } from '../core/ring/ring.js';
import { SharedState } from '../features/state/shared-state.js';
import { type ServerStore, URL_CHECKS } from '../stores/common/server-url.js';
import { withoutSecrets } from '../stores/common/store-url.js';
import { FileStore } from '../stores/file/file-store.js';
import { ownerDoubt, ownerProblem } from '../stores/file/ownership.js';
import { openAccess } from '../stores/open-access.js';
import { describeDefault } from './default-store.js';
import { readEnvironment } from './env-file.js';
import { EXIT, hint, print, Refusal } from './output.js';

/** The flags that every command takes, and those that the session acts on. */
export interface Flags {
  readonly store?: string;
  readonly keysDirectory?: string;
  readonly state?: string;
  readonly dotenv?: string;
  readonly json?: boolean;
  readonly dryRun?: boolean;
  readonly trustUnsealed?: boolean;
  readonly reason?: string;
}

const said = new Set<string>();

export function warn(message: string): void {
  if (!said.has(message)) print([[['yellow', message]]], process.stderr);
  said.add(message);
}

const log: Log = { log: warn, warn, error: warn };

/** Keeps writes in memory, so that a dry run does all that a real one does. */
function withoutWrites(store: KeyStore): KeyStore {
  const written = new Map<string, Awaited<ReturnType<KeyStore['read']>>>();
  return {
    holdsUnsealed: store.holdsUnsealed,
    limits: store.limits,
    // Whoever writes to the state looks at the flag.
    state: store.state?.bind(store),
    read: async (ring) => written.get(ring) ?? store.read(ring),
    write: (ring, document) =>
      Promise.resolve(Boolean(written.set(ring, { document, version: 'dry run' }))),
  };
}

interface Opened extends StoreAccess {
  /** The store's URL, with no password. */
  readonly name: string;
  /** Set for the file store. */
  readonly files: FileStore | undefined;
  readonly mayBeMisspelt: boolean;
}

/** One run of a command: its settings, and the stores that it opens. */
export class Session {
  /** What kept the command from doing all of its work. It does the rest, and then fails. */
  readonly failures = new Set<string>();
  readonly #flags: Flags;
  readonly #stores: KeyStore[] = [];
  readonly #opened = new Map<string | undefined, Promise<Opened>>();
  #environment: Environment | undefined;
  #settings: Settings | undefined;
  #rings: Promise<[OperatedRing, ...OperatedRing[]]> | undefined;
  #storeName: string | undefined;
  #note: string | undefined;

  constructor(flags: Flags) {
    this.#flags = flags;
  }

  get environment(): Environment {
    return (this.#environment ??= readEnvironment(this.#flags.dotenv));
  }

  /** Undefined for a command that has opened no store. */
  get storeName(): string | undefined {
    return this.#storeName;
  }

  /** The store, for a person. */
  get storeText(): string {
    return `${this.#storeName ?? 'the store'}${this.#note ? ` (${this.#note})` : ''}`;
  }

  /** What the environment, `.env` and the flags say. A flag for the store beats both variables. */
  get options(): JwksServiceOptions {
    const { store, keysDirectory } = this.#flags;
    if (store === '' || keysDirectory === '') {
      throw new Refusal('--store or --keys-directory is empty.');
    }
    if (keysDirectory?.includes('://')) {
      throw new Refusal('--keys-directory takes a folder. Give a URL as --store.');
    }
    for (const warning of nearMisses(this.environment)) warn(warning);
    const place = (store ?? keysDirectory) !== undefined && { store, keysDirectory };
    return { ...optionsFromEnvironment(this.environment), ...place };
  }

  get settings(): Settings {
    return (this.#settings ??= parseSettings(this.options));
  }

  /** The reason to put in the history. */
  reason(command: string): string {
    const { reason } = this.#flags;
    return `jwks ${command}${reason ? `: ${reason.slice(0, 200)}` : ''}`;
  }

  /** The session's store, or with `target` the one to copy to. */
  access(target?: string): Promise<Opened> {
    const opened = this.#opened.get(target) ?? this.#open(target);
    this.#opened.set(target, opened);
    return opened;
  }

  /** The same store, with no memory of what this session has read or written. */
  freshAccess(target?: string): Promise<Opened> {
    return this.#flags.dryRun ? this.access(target) : this.#open(target);
  }

  async #open(target: string | undefined): Promise<Opened> {
    const { dryRun, trustUnsealed } = this.#flags;
    const { settings } = this;
    const { store, masterKeys } = await openAccess(
      { ...settings, store: target ?? settings.store, role: 'follow' },
      log,
      { toFill: target !== undefined },
    );
    this.#stores.push(store);
    const files = store instanceof FileStore ? store : undefined;
    const name = files
      ? `file:${files.folder}`
      : withoutSecrets(target ?? (settings.store as string));
    if (target === undefined) this.#storeName = name;
    const warnings = (store as ServerStore)[URL_CHECKS]?.warnings ?? [];
    const mayBeMisspelt = warnings.some((warning) => warning.includes('is ignored'));
    const found = { masterKeys, trustUnsealed, name, files, mayBeMisspelt };
    return { ...found, store: dryRun ? withoutWrites(store) : store };
  }

  /** A change has no effect on an app that cannot read it. */
  async checkOwners(): Promise<void> {
    const { files } = await this.access();
    const problem = files && (await ownerProblem(files.folder));
    if (problem) this.failures.add(`The change is stored, but ${problem}`);
    const doubt = files && (await ownerDoubt(files.folder));
    if (doubt) warn(`Warning: ${doubt}`);
  }

  /** A slip in a URL that was typed for this command must not end another app's keys. */
  async checkTypedUrl(): Promise<void> {
    if (this.#flags.store === undefined || !(await this.access()).mayBeMisspelt) return;
    throw new Refusal('Nothing was changed, since --store may name another place. Mend the URL.');
  }

  /** The signing ring first, stored or not. */
  allRings(): Promise<[OperatedRing, ...OperatedRing[]]> {
    return (this.#rings ??= this.#openRings());
  }

  async #openRings(): Promise<[OperatedRing, ...OperatedRing[]]> {
    const access = await this.access();
    const rings = await openAllRings(access, [...this.settings.rings, ...dataRings()]);
    const { store = '', keysDirectory = '' } = this.options;
    if (!unquote(store as string) && !unquote(keysDirectory)) {
      const { note, warning } = describeDefault(access.name, rings[0].known, Date.now());
      this.#note = note;
      if (warning && rings[0].isStored) warn(warning);
    }
    return rings;
  }

  /**
   * The stored rings, or only the one named. One that cannot be read must not keep a command from
   * the others, so it is left out, and becomes a failure.
   */
  async rings(
    name?: string,
    isNeeded: (ring: OperatedRing) => boolean = () => true,
  ): Promise<[OperatedRing, ...OperatedRing[]]> {
    const present = (await this.allRings()).filter((ring) => ring.isStored || ring.failure);
    if (present.length === 0) {
      const fix = 'Start the app once, or check --store, --keys-directory and JWKS_STORE.';
      throw new Refusal(`The store has no rings. ${fix}`, EXIT.failure);
    }
    if (name !== undefined) {
      checkRingName(
        name,
        present.map((ring) => ring.name),
        'ring',
      );
    }
    const chosen = present.filter((ring) => name === undefined || ring.name === name);
    const [first, ...rest] = chosen.filter((ring) => ring.isStored);
    if (!first) throw new Refusal(chosen[0]?.failure ?? '', EXIT.failure);
    for (const ring of chosen) {
      if (ring.failure && isNeeded(ring)) this.failures.add(ring.failure);
      else if (ring.failure && !this.failures.has(ring.failure)) warn(ring.failure);
    }
    return [first, ...rest];
  }

  /** The same, without the rings of data keys. */
  async tokenRings(name?: string, areNeeded = true): Promise<[OperatedRing, ...OperatedRing[]]> {
    const signs = ({ known }: OperatedRing): boolean => !guardsData(known);
    const rings = await this.rings(name, (ring) => areNeeded && signs(ring));
    const [first, ...rest] = rings.filter(signs);
    if (!first) {
      throw new Refusal(`That ring holds data keys, which sign nothing. See ${hint('destroy')}.`);
    }
    return [first, ...rest];
  }

  /** The rings that the signing ring lists, and the store lacks. It too may be one. */
  async lostRings(): Promise<OperatedRing[]> {
    const rings = await this.allRings();
    const hasAny = rings.some((ring) => ring.isStored);
    const listed = hasAny ? [SIGNING_RING, ...rings[0].known.rings] : [];
    return rings.filter((ring) => listed.includes(ring.name) && !ring.isStored && !ring.failure);
  }

  /** The state of the session's store, or of another. Undefined if it holds only keys. */
  async state(url?: string): Promise<SharedState | undefined> {
    const state = await (await this.access(url)).store.state?.();
    return state && new SharedState(state, log);
  }

  /** Undefined if it is in a store that the command was not told of. */
  async stateOf(feature: Feature): Promise<SharedState | undefined> {
    const [signing] = await this.allRings();
    const use = signing.known.state?.[feature];
    const { state: url } = this.#flags;
    if (url === undefined && use?.isApart) return undefined;
    return this.state(use?.isApart === false ? undefined : url);
  }

  async close(): Promise<void> {
    await Promise.allSettled(this.#stores.map(async (store) => store.close?.()));
  }
}
