// What the histories of keys are drawn from.
import fc from 'fast-check';
import { HOSTS } from '../hosts.js';

const YEAR = 365 * 24 * 3600;
const on = fc.constantFrom(...HOSTS);
const anyClock = fc.constantFrom(undefined, ...HOSTS);
const token = fc.constantFrom(0, 0, 1, 2, 3, 5);
const options = {
  role: fc.constantFrom('rotate', 'rotate', 'rotate', 'follow'),
  every: fc.constantFrom(30, 120),
  retention: fc.constantFrom(30, 120),
  otherAlgorithm: fc.constantFrom(false, false, false, true),
  // Only where the set-up has `providers: 'mixed'`.
  provider: fc.constantFrom('none', 'none', 'one', 'one', 'two'),
};
const seconds = fc.constantFrom(1, 4, 30, 300, 300, 720, 720, 720, 1800, 3900);

/** Each step's weight and input. */
const STEPS = {
  sign: [45, { on, share: fc.constantFrom(1, 1, 0.5) }],
  verify: [105, { on }],
  wait: [6, { seconds }],
  outlive: [2, { token }],
  start: [6, { on, ...options }],
  rotate: [4, { on }],
  revokeAll: [2, { on }],
  revokeOne: [2, { on, token }],
  stop: [1, { on }],
  crash: [2, { on }],
  link: [
    10,
    { on, state: fc.constantFrom('up', 'up', 'up', 'cut', 'hung', 'slow writes', 'lost replies') },
  ],
  providers: [
    5,
    {
      state: fc.constantFrom(
        ...Array(6).fill('up'),
        'slow',
        'down',
        'hung',
        'hung',
        'lost replies',
        'no create',
        'no sign',
        'no destroy',
      ),
    },
  ],
  outage: [1, { on, seconds: fc.constantFrom(720, 4000, 15_000) }],
  reconnect: [2, {}],
  freeze: [2, { on }],
  sleep: [2, { seconds: fc.constantFrom(600, 3600, 20_000) }],
  backUp: [3, {}],
  restore: [3, {}],
  wipe: [1, {}],
  clock: [2, { on: anyClock, offset: fc.constantFrom(0, 0, 2, -2, 200, -200, YEAR, -YEAR) }],
  jump: [2, { on: anyClock, offset: fc.constantFrom(YEAR, 3600, -3600, -YEAR) }],
};

/** Each history leaves some of these out. With all faults at once, little can be promised. */
const FAULTS = [
  'revokeAll',
  'crash',
  'link',
  'providers',
  'outage',
  'freeze',
  'sleep',
  'restore',
  'wipe',
  'clock',
  'jump',
];

export const PLAN = {
  steps: STEPS,
  faults: FAULTS,
  setUp: {
    kind: fc.constantFrom('secrets', 'keys'),
    masterKey: fc.boolean(),
    providers: fc.constantFrom('none', 'none', 'one', 'mixed'),
    push: fc.boolean(),
    deadKeys: fc.constantFrom(100, 100, 4),
  },
  firstOptions: { ...options, role: fc.constant('rotate') },
  length: 330,
  usualSteps: 1_000_000,
  bounds: 'key sets',
};
