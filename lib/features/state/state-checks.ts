// What a start and the doctor say of a feature's state.
import type { Feature } from '../../core/ring/contents.js';
import type { StateUse } from '../../core/ring/ring.js';
import type { SharedState } from './shared-state.js';

const CONTENTS: Record<Feature, string> = {
  sessions: 'logins, one-time tokens and revocations',
  tokenization: 'tokenized values',
  tenants: 'tenants',
};

/** A permanent row, whose absence shows that the state was emptied. */
export const markOf = (feature: Feature): string => `in-use:${feature}`;

/** Whether the feature has written, as `use` says, and the state no longer shows it. */
export async function hasLost(
  state: SharedState,
  feature: Feature,
  use: StateUse | undefined,
): Promise<boolean> {
  return !!use?.hasWritten && !(await state.get(markOf(feature)));
}

/** What `jwks forget` calls the list of tenants. */
export const TENANT_LIST = 'tenants.list';

export const LOST_TENANTS =
  'The store has held tenants, and has lost them. Restore their list from a backup. If there is none, ' +
  `call create for each tenant, which brings its keys back, and then run "npx nestjs-jwks-rotation forget ${TENANT_LIST}".`;

export async function problemsOf(
  state: SharedState,
  feature: Feature,
  use: StateUse | undefined,
  mustWrite: boolean,
): Promise<string[]> {
  const [{ cannotWrite, mayLoseData }, isLost] = await Promise.all([
    state.check(),
    hasLost(state, feature, use),
  ]);
  const contents = CONTENTS[feature];
  return [
    mustWrite && cannotWrite && `No ${contents} can be stored: ${cannotWrite}`,
    mayLoseData && `The ${contents} may be lost: ${mayLoseData}`,
    isLost &&
      (feature === 'tenants'
        ? LOST_TENANTS
        : `The store has held ${contents}, and has lost them. Restore them from a backup, or if you ` +
          'have moved to another store, run "npx nestjs-jwks-rotation copy". This warning ends once an instance has started and written.'),
  ].filter((problem) => typeof problem === 'string');
}
