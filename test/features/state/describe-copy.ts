import { EncryptionModule, TokenizationService } from 'nestjs-jwks-rotation/encryption';
import { logs, outcome } from '../../support/app.js';
import { jwksCommand } from '../../support/cli.js';
import { startWithRefresh } from '../sessions/start.js';

export async function startWithAll(options) {
  const app = await startWithRefresh(options, {}, { imports: [EncryptionModule.forRoot()] });
  return { ...app, vault: app.app.get(TokenizationService) };
}

export const copy = ({ store, masterKey }, to, ...flags) =>
  jwksCommand(['copy', '--to', to, ...flags], { JWKS_STORE: store, JWKS_MASTER_KEY: masterKey });

/** `from` and `to` are from backings.ts. */
export function describeCopy(name, from, to) {
  describe(`jwks copy from ${name}`, () => {
    test('moves the state, and a second run joins what happened in both stores meanwhile', async () => {
      const [source, target] = [(await from()).options, (await to()).options];
      const old = await startWithAll(source);
      const kept = await old.sessions.issue({ sub: 'ada' }, { label: 'phone' });
      const banned = await old.sessions.issue({ sub: 'eve' });
      await old.revocation.revokeSubject('eve');
      const each = (make) => Promise.all([0, 1, 2].map(make));
      const links: any = await each(() => old.links.issue('magic_link', {}));
      const values: any = await each(() => old.vault.tokenize('text', { metadata: { a: 1 } }));
      expect(await copy(source, target.store)).toMatchObject({
        code: 0,
        stdout: expect.stringMatching(/Copied the shared state: 1 revocation and \d+ rows/),
        stderr: expect.stringContaining('so far'),
      });

      const next = await startWithAll(target);
      for (const [index, app] of [old, next].entries()) {
        await app.links.consume('magic_link', links[index]);
        await app.vault.revoke(values[index]);
      }
      const late = await old.sessions.issue({ sub: 'ada' }, { label: 'late' });
      await next.sessions.issue({ sub: 'ada' }, { label: 'later' });
      const refreshed = await next.sessions.refresh(kept.refreshToken);
      await Promise.all([old.close(), next.close()]);
      expect((await copy(source, target.store)).code).toBe(0);

      const { sessions, links: once, vault, jwks } = await startWithAll(target);
      expect({
        logins: await Promise.all(
          [refreshed, late, banned].map((pair) => outcome(sessions.refresh(pair.refreshToken))),
        ),
        banned: await outcome(jwks.verify(banned.accessToken)),
        links: await each((index) => outcome(once.consume('magic_link', links[index]))),
        values: await each((index) => outcome(vault.detokenize(values[index]))),
        described: await vault.describe(values[2]),
        listed: await sessions.list('ada'),
      }).toMatchObject({
        logins: ['valid', 'valid', 'TOKEN_REVOKED'],
        banned: 'TOKEN_REVOKED',
        links: ['TOKEN_REVOKED', 'TOKEN_REVOKED', 'valid'],
        values: ['UNKNOWN_TOKEN', 'UNKNOWN_TOKEN', 'valid'],
        described: { metadata: { a: 1 }, expiresAt: null },
        listed: [{ label: 'later' }, { label: 'late' }, { label: 'phone' }],
      });
      expect(logs.warn.filter((line) => !line.includes('Redis'))).toEqual([]);
    });
  });
}
