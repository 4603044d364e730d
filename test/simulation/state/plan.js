// What the histories of logins, links and encrypted values are drawn from.
import fc from 'fast-check';
import { HOSTS } from '../hosts.js';
import { LINKS } from './store.js';

const on = fc.constantFrom(...HOSTS);
const anyClock = fc.constantFrom(undefined, ...HOSTS);
/** Which login, link or value: how many were made after it. */
const token = fc.constantFrom(0, 0, 1, 2, 3);
const user = fc.constantFrom('ada', 'bob', 'eve');
const options = { encrypts: fc.constantFrom(true, true, false) };

export const PLAN = {
  /** Each step's weight and input. */
  steps: {
    logIn: [10, { on, user }],
    refresh: [24, { on, token }],
    replay: [2, { on, token }],
    logOut: [4, { on, token, by: fc.constantFrom('token', 'sid') }],
    logOutUser: [2, { on, user }],
    list: [5, { on, user }],
    verify: [10, { on }],
    sendLink: [6, { on, user }],
    useLink: [12, { on, token }],
    encrypt: [3, { on }],
    tokenize: [3, { on }],
    untokenize: [1, { on, token }],
    decrypt: [6, { on }],
    rotateData: [1, { on }],
    retireKeys: [1, { on }],
    loseDataRing: [1, { on }],
    deploy: [8, options],
    wait: [6, { seconds: fc.constantFrom(1, 4, 30, 30, 300, 720, 720, 1800) }],
    sleep: [1, { seconds: fc.constantFrom(600, 3000) }],
    start: [3, { on, ...options }],
    crash: [1, { on }],
    link: [12, { on, state: fc.constantFrom('up', 'up', 'up', 'up', 'up', ...LINKS) }],
    reconnect: [2, {}],
    backUp: [2, {}],
    restore: [2, {}],
    wipe: [1, {}],
    clock: [3, { on: anyClock, offset: fc.constantFrom(0, 2, -2, 100, -100) }],
    jump: [1, { on: anyClock, offset: fc.constantFrom(365 * 24 * 3600, 3600) }],
  },
  faults: ['logOutUser', 'deploy', 'crash', 'link', 'restore', 'wipe', 'clock', 'jump'],
  setUp: {
    kind: fc.constant('state'),
    push: fc.boolean(),
    reuseWindow: fc.constantFrom(0, 10_000, 'until-next-use'),
  },
  firstOptions: options,
  length: 200,
  usualSteps: 300_000,
  bounds: 'lists and encrypted values',
};
