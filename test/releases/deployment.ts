import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { openStore } from '../../lib/stores/open-store.js';
import { onCleanUp, outcome, tempFolder, until } from '../support/app.js';
import { startProcess } from '../support/processes.js';

export const SECRET = 'access_token';
/** A limit for `until` that lets a slow check fail, with its own message, before Jest's timeout. */
export const PATIENCE = 4000;
const REFRESH_INTERVAL = 100;

const kidOf = (token) => JSON.parse(Buffer.from(token.split('.')[0], 'base64url').toString()).kid;

/**
 * Instances of named releases on one store, and every token that they have signed, with what must
 * become of it. `roots` has the folder of each release's package.
 */
export class Deployment {
  readonly tokens = [];
  readonly rings: string[];
  readonly #running = new Map();

  constructor(
    readonly roots: Record<string, string>,
    readonly options: { store: string; masterKey?: string; secrets?: false; features?: boolean },
  ) {
    this.rings = options.secrets === false ? ['jwks'] : ['jwks', SECRET];
  }

  async start(release, own = {}) {
    const options = { ...this.options, refreshInterval: REFRESH_INTERVAL, ...own };
    const script = join(this.roots[release], 'test/releases/app.js');
    this.#running.set(release, await startProcess(options, { script }));
  }

  async stop(release) {
    await this.call(release, 'app.close');
    await this.#running.get(release).kill();
    this.#running.delete(release);
  }

  call(release, path, ...args) {
    return this.#running.get(release).call(path, ...args);
  }

  /** Runs that release's `jwks` command, and rejects if it fails. */
  async command(release, ...args) {
    const bin = join(this.roots[release], 'dist/esm/cli/main.js');
    const env = { JWKS_STORE: this.options.store, JWKS_MASTER_KEY: this.options.masterKey };
    await promisify(execFile)(process.execPath, [bin, ...args], { cwd: tempFolder(), env });
  }

  /** Notes a token that must pass until its key is revoked. */
  add(signer, ring, token) {
    const entry = { signer, ring, token, kid: kidOf(token), expected: 'valid' };
    this.tokens.push(entry);
    return entry;
  }

  /** Signs one token in each ring, the signing ring first. */
  async sign(release) {
    const signed = [];
    for (const ring of this.rings) {
      const payload = { jti: randomUUID() };
      const token = await (ring === 'jwks'
        ? this.call(release, 'jwks.sign', payload)
        : this.call(release, 'tokens.signToken', { keyId: ring, payload }));
      signed.push(this.add(release, ring, token));
    }
    return signed;
  }

  async rotate(release) {
    await this.call(release, 'jwks.rotateKeys');
    if (this.rings.includes(SECRET)) await this.call(release, 'secrets.rotateSecrets', SECRET);
  }

  /** Waits until every instance refuses these tokens. From then on, `check` expects that. */
  async expectRevoked(isRevoked) {
    const revoked = this.tokens.filter((entry) => entry.expected === 'valid' && isRevoked(entry));
    expect(revoked).not.toEqual([]);
    for (const entry of revoked) entry.expected = 'TOKEN_REVOKED';
    await until(() => this.check(revoked), PATIENCE);
  }

  /** Tries every token on every instance, once: a valid token gets no second chance. */
  async check(tokens = this.tokens) {
    const results = [...this.#running.keys()].flatMap((verifier) =>
      tokens.map(async ({ token, ...entry }) => {
        const found = await outcome(
          entry.ring === 'jwks'
            ? this.call(verifier, 'jwks.verify', token)
            : this.call(verifier, 'tokens.verifyToken', { keyId: entry.ring, token }),
        );
        return { ...entry, verifier, found };
      }),
    );
    expect(results).not.toEqual([]);
    const wrong = (await Promise.all(results)).filter(({ expected, found }) => found !== expected);
    expect(wrong).toEqual([]);
  }

  /** Signs on every instance, and then tries every token. */
  async signAndCheck() {
    for (const release of this.#running.keys()) await this.sign(release);
    await this.check();
  }

  /** Expects five polls in a row with no write to a ring, and then checks the tokens again. */
  async expectToSettle() {
    const settings = { store: this.options.store, keysDirectory: '', role: 'follow' };
    const store = await openStore(settings, console);
    onCleanUp(() => store.close?.());
    const versions = () =>
      Promise.all(this.rings.map(async (ring) => ({ ring, at: (await store.read(ring)).version })));
    // `until` counts only its own pauses, so this is five tries.
    await until(async () => {
      const before = await versions();
      await sleep(5 * REFRESH_INTERVAL);
      expect(await versions()).toEqual(before);
    }, 20);
    await this.signAndCheck();
  }
}
