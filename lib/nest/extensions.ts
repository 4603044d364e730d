// What other modules may provide to JwksModule. Each must be global, and none of these may inject
// anything of the app's, since the app's providers may in turn inject JwksService.
import type { JwksServiceOptions } from '../core/options/module-options.js';
import type { Settings } from '../core/options/settings.js';

/** Takes the place of `parseSettings`. From `JwksTestingModule`. */
export const TO_SETTINGS = Symbol('TO_SETTINGS');
export type ToSettings = (options: JwksServiceOptions) => Settings;

/** A `DenyList`. From `RefreshModule`. */
export const DENY_LIST = Symbol('DENY_LIST');

/** A `VerificationObserver`. From `JwksMetricsModule`. */
export const VERIFICATION_OBSERVER = Symbol('VERIFICATION_OBSERVER');
