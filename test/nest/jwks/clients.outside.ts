import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { startApp } from '../../support/app.js';
import { ALGORITHMS } from '../../support/tokens.js';

const CLIENTS = {
  'jwks-rsa with jsonwebtoken': {
    algorithms: ALGORITHMS.filter((name) => !name.startsWith('Ed')),
    command: [
      process.execPath,
      '-e',
      `const [jwksUri, alg, ...tokens] = process.argv.slice(1);
       const client = require('jwks-rsa')({ jwksUri });
       const verify = require('node:util').promisify(require('jsonwebtoken').verify);
       const key = ({ kid }, done) => client.getSigningKey(kid, (error, key) => done(error, key?.getPublicKey()));
       (async () => { for (const token of tokens) console.log((await verify(token, key, { algorithms: [alg] })).sub); })();`,
    ],
  },
  PyJWT: {
    algorithms: ALGORITHMS.filter((name) => name !== 'Ed25519'),
    command: [
      '/usr/bin/python3',
      '-c',
      `import sys, jwt
url, alg, *tokens = sys.argv[1:]
client = jwt.PyJWKClient(url)
for token in tokens:
    print(jwt.decode(token, client.get_signing_key_from_jwt(token).key, algorithms=[alg])["sub"])`,
    ],
  },
};

describe.each(Object.entries(CLIENTS))('%s', (_name, { algorithms, command: [file, ...args] }) => {
  test.each(algorithms)('verifies %s from before and after a rotation', async (algorithm) => {
    const { jwks, url } = await startApp({ algorithm, secrets: false });
    const before = await jwks.sign({ sub: 'before' });
    await jwks.rotateKeys();
    const input = [
      `${url}/.well-known/jwks.json`,
      algorithm,
      before,
      await jwks.sign({ sub: 'after' }),
    ];
    const { stdout } = await promisify(execFile)(file, [...args, ...input], {
      env: { PATH: process.env.PATH },
    });
    expect(stdout).toBe('before\nafter\n');
  });
});
