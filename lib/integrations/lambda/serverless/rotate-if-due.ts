import { duration, section } from '../../../core/common/parse.js';
import { Keyring } from '../../../core/keyring.js';
import { optionsFromEnvironment } from '../../../core/options/environment.js';
import type { Duration, JwksModuleOptions } from '../../../core/options/module-options.js';
import { parseSettings, type Settings } from '../../../core/options/settings.js';
import { nearMisses } from '../../../core/options/unread-variables.js';
import type { KeyEvent } from '../../../core/replica/events.js';
import { Reporter } from '../../../core/replica/reporter.js';
import { isShared } from '../../../core/replica/ring-storage.js';
import { SIGNING_RING } from '../../../core/ring/ring.js';
import { openAccess } from '../../../stores/open-access.js';

interface RotateOptions extends JwksModuleOptions {
  /** Also keeps the rings of `EncryptionModule`. */
  encryption?: boolean | { rotationInterval?: Duration };
}

const encryptionOptions = section({ rotationInterval: duration('milliseconds') });

/**
 * Creates the rings that are missing, does all that is due, and returns what happened. It is for a
 * scheduled function, while the apps run with `role: 'follow'`. The options are the module's, and
 * by default come from the environment.
 */
export async function rotateIfDue(
  { encryption, ...options }: RotateOptions = optionsFromEnvironment(process.env),
): Promise<KeyEvent[]> {
  const parsed = parseSettings({ ...options, controller: undefined, role: 'rotate' });
  const events = await run(parsed, encryption).catch(async (error: unknown) => {
    // A ring tells of its own failures only once it runs, and nobody watches a scheduled function.
    const reporter = new Reporter(console, parsed.notifiers);
    reporter.failed(SIGNING_RING, error, 1);
    await reporter.flush();
    throw error;
  });
  const failure = events.find((event) => event.type === 'rotation_failed');
  if (failure) throw new Error(failure.error);
  return events;
}

async function run(parsed: Settings, encryption: RotateOptions['encryption']): Promise<KeyEvent[]> {
  const data = encryption && encryptionOptions(encryption === true ? {} : encryption, 'encryption');
  for (const warning of nearMisses(process.env)) console.warn(warning);
  const access = await openAccess(parsed, console);
  if (!isShared(SIGNING_RING, access) && (data || !parsed.rings[0]?.provider)) {
    await access.store.close?.();
    throw new Error(
      'rotateIfDue cannot hand a private key to the apps. Set masterKey, or use a cloud store.',
    );
  }
  const keyring = await Keyring.start({ ...parsed, timers: false }, access, console);
  const events = [...keyring.startEvents];
  keyring.reporter.listen((event) => events.push(event));
  // A failure is among the events.
  await keyring.signing.ring.settle().catch(() => undefined);
  if (data) await keyring.addDataRings(data.rotationInterval);
  await keyring.tendStore({ verifies: false });
  await keyring.close();
  return events;
}
