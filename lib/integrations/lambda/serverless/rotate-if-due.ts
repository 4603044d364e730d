import { duration, section } from '../../../core/common/parse.js';
import { Keyring } from '../../../core/keyring.js';
import { optionsFromEnvironment } from '../../../core/options/environment.js';
import type { Duration, JwksModuleOptions } from '../../../core/options/module-options.js';
import { parseSettings } from '../../../core/options/settings.js';
import { nearMisses } from '../../../core/options/unread-variables.js';
import type { KeyEvent } from '../../../core/replica/events.js';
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
  const data = encryption && encryptionOptions(encryption === true ? {} : encryption, 'encryption');
  for (const warning of nearMisses(process.env)) console.warn(warning);
  const access = await openAccess(parsed, console);
  if (!isShared(SIGNING_RING, access)) {
    throw new Error(
      'rotateIfDue cannot hand a private key to the apps. Set masterKey, or use a cloud store.',
    );
  }
  const keyring = await Keyring.start({ ...parsed, timers: false }, access, console);
  const events = [...keyring.startEvents];
  keyring.reporter.listen((event) => events.push(event));
  if (data) await keyring.addDataRings(data.rotationInterval);
  await keyring.tendStore({ verifies: false });
  await keyring.close();
  const failure = events.find((event) => event.type === 'rotation_failed');
  if (failure) throw new Error(failure.error);
  return events;
}
