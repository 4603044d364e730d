// A real keyring with the services of RefreshModule and EncryptionModule, put together as Nest would.
import * as lib from '../../../.cache/simulation.js';
import { REFRESH_INTERVAL } from '../hosts.js';
import { HOUR, MINUTE } from '../machine.js';

export const LIFE = { access: 15 * MINUTE, refresh: 2 * HOUR, link: HOUR };

const log = { log() {}, warn() {}, error() {} };
const keyId = 'refresh_token';

export async function startApp({ reuseWindow }, { encrypts, masterKey }, store) {
  const settings = lib.parseSettings({
    masterKey,
    rotationInterval: HOUR,
    expirationTime: 4 * HOUR,
    secrets: { cron: '0 * * * *', gracePeriod: 3 * HOUR },
    refreshInterval: REFRESH_INTERVAL,
    guard: { cache: 100 },
  });
  const rings = settings.rings.filter(({ name }) => name === 'jwks' || name === keyId);
  const { masterKeys } = settings;
  const keyring = await lib.Keyring.start({ ...settings, rings }, { store, masterKeys }, log);

  const state = await lib.FeatureState.open(keyring, undefined, 'sessions');
  const list = new lib.RevocationList(keyring, state, await lib.LogFollower.start(keyring, state));
  const index = new lib.LoginIndex(state, () => state.clock.now);
  const families = new lib.Families(state, list, index);
  const own = { reuseWindow, idleLifetime: LIFE.refresh };
  const links = new lib.OneTimeTokenService(keyring, state, list);
  const encryption =
    encrypts && new lib.EncryptionService(...(await keyring.addDataRings(2 * HOUR)));
  const openState = () => lib.FeatureState.open(keyring, undefined, 'tokenization');
  await keyring.tendStore();
  return {
    jwks: new lib.JwksService(keyring),
    sessions: new lib.RefreshTokenService(keyring, families, list, index, own),
    revocation: new lib.RevocationService(keyring, families, list),
    sendLink: (sub) => links.issue(keyId, { sub }, { expiresIn: LIFE.link / 1000 }),
    useLink: (token) => links.consume(keyId, token),
    encryption,
    vault: encryption && new lib.TokenizationService(encryption, openState),
    close: () => keyring.close(),
  };
}
