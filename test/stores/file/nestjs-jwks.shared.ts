import { cpSync, chmodSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { jwtVerify } from 'jose';
import { logs, startApp, tempFolder } from '../../support/app.js';

const INPUT = '../shared/inputs/nestjs-jwks-0.2';

test.each(['EdDSA', 'RS256'])(
  'opens a folder from nestjs-jwks 0.2 with algorithm: %s',
  async (algorithm) => {
    const keysDirectory = join(tempFolder(), 'keys');
    cpSync(`${INPUT}/keys`, keysDirectory, { recursive: true });
    chmodSync(keysDirectory, 0o755);
    const { tokens } = JSON.parse(readFileSync(`${INPUT}/tokens.json`, 'utf8'));
    const { keys } = JSON.parse(readFileSync(`${INPUT}/keys/metadata.json`, 'utf8'));
    const result = (work) =>
      work.then(
        () => 'accept',
        () => 'reject',
      );

    for (let start = 1; start <= 2; start++) {
      const { jwks, close } = await startApp({ keysDirectory, algorithm });
      for (const { token, key, expect: expected } of tokens) {
        const results = [
          await result(jwks.verify(token)),
          await result(jwtVerify(token, jwks.getKey)),
        ];
        expect([key, ...results]).toEqual([key, expected, expected]);
      }
      expect(jwks.listKeys().slice(0, 4)).toMatchObject(
        keys.map(({ kid, createdAt, expiresAt }) => ({ kid, createdAt, expiresAt })),
      );
      expect(jwks.jwks.keys.slice(start).map((key) => key.alg)).toEqual(['EdDSA', 'EdDSA']);
      // A key that never signed would leave the JWKS at the stop.
      await jwks.sign({});
      await close();
    }
    expect(logs.warn).toEqual([]);
  },
);
