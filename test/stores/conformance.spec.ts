import { memoryStore } from 'nestjs-jwks-rotation';
import { describeKeyStore, describeStateStore } from 'nestjs-jwks-rotation/testing';
import { FileStore } from '../../lib/stores/file/file-store.js';
import { tempFolder } from '../support/app.js';
import { shell } from '../support/shell.js';

describeKeyStore('memory', memoryStore);
describeKeyStore('files', () => new FileStore(tempFolder(), () => {}));

describeStateStore('memory', () => memoryStore().state());
describeStateStore('files', () => new FileStore(tempFolder(), () => {}));

test.each([
  ['exactly the expected', (s) => ({ swap: async (k, _, r) => s.swap(k, await s.get(k), r) })],
  ['whose time is over', (s) => ({ swap: (key, expected, row) => s.swap(key, expected, row) })],
  ["a reader's place", (s) => ({ readLog: () => s.readLog(undefined) })],
  ['similar keys', (s) => ({ get: (key) => s.get(key.toLowerCase()) })],
  ['lists every row', () => ({ listRows: async () => ({ rows: [] }) })],
])('the suite of a state has a check of "%s" that can fail', async (words, flaw) => {
  const state = await memoryStore().state();
  const checks = [];
  describeStateStore('flawed', () => ({ ...state, ...flaw(state) }), {
    describe: (_name, body) => body(),
    it: (name, body) => name.includes(words) && checks.push(body),
  });
  await expect(checks[0]()).rejects.toMatchObject({ code: 'ERR_ASSERTION' });
});

test('the suite fails a store that does not compare before it writes', async () => {
  const careless = () => {
    const store = memoryStore();
    return {
      ...store,
      write: async (ring, document) =>
        store.write(ring, document, (await store.read(ring))?.version),
    };
  };
  const checks = new Map();
  describeKeyStore('careless', careless, {
    describe: (_name, body) => body(),
    it: (name, body) => checks.set(name, body),
  });
  await checks.get('gives back every member of a document')();
  await expect(checks.get('writes on the current version and on no older one')()).rejects.toThrow();
  await expect(checks.get('does not create a ring twice')()).rejects.toThrow();
});

test('npm run test:store runs the suite on the store that JWKS_STORE names', async () => {
  expect(await shell('npm run test:store', '.', { JWKS_STORE: `file:${tempFolder()}` })).toMatch(
    /pass 11\n.*fail 0/s,
  );
});
