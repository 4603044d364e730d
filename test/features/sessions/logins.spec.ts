import { jest } from '@jest/globals';
import { decodeJwt } from 'jose';
import { KeyEvents, memoryStore } from 'nestjs-jwks-rotation';
import { outcome } from '../../support/app.js';
import { DAY, HOUR, setTime, START, useFakeClock } from '../../support/clock.js';
import { startWithRefresh as start } from './start.js';

const sidOf = ({ accessToken }) => decodeJwt(accessToken).sid as string;

beforeEach(() => useFakeClock());

describe('list', () => {
  test('has the live logins with their times, the newest first', async () => {
    const { sessions, revocation } = await start(
      {},
      { idleLifetime: '2d', absoluteLifetime: '9d' },
    );
    let phone = await sessions.issue({ sub: 7 }, { label: 'phone' });
    setTime(START + HOUR);
    const [idle, ended] = [await sessions.issue({ sub: '7' }), await sessions.issue({ sub: 7 })];
    await revocation.revokeToken(ended.refreshToken);
    const [createdAt, sid] = [START + HOUR, sidOf(phone)];
    expect(await sessions.list(7)).toEqual([
      { sid: sidOf(idle), createdAt, refreshedAt: createdAt, expiresAt: createdAt + 2 * DAY },
      { sid, label: 'phone', createdAt: START, refreshedAt: START, expiresAt: START + 2 * DAY },
    ]);

    for (let day = 1; day <= 8; day++) {
      setTime(START + day * DAY);
      phone = await sessions.refresh(phone.refreshToken);
    }
    const [refreshedAt, expiresAt] = [START + 8 * DAY, START + 9 * DAY];
    expect(await sessions.list('7')).toEqual([
      { sid, label: 'phone', createdAt: START, refreshedAt, expiresAt },
    ]);
    await revocation.revokeSubject(7);
    expect([await sessions.list(7), await sessions.list('nobody')]).toEqual([[], []]);
  });

  test('follows a login whose hook gives it to another user', async () => {
    const { sessions, revocation, jwks } = await start({}, { onRefresh: () => ({ sub: 'new' }) });
    await revocation.revokeSubject('new');
    setTime(START + HOUR);
    const first = await sessions.issue({ sub: 'old' }, { label: 'phone' });
    await jwks.verify((await sessions.refresh(first.refreshToken)).accessToken);
    expect(await sessions.list('old')).toEqual([]);
    expect(await sessions.list('new')).toMatchObject([{ label: 'phone' }]);
  });
});

test.each([
  [
    { sub: 'ada' },
    { label: 'x'.repeat(513) },
    /label: it has 513 characters, and the limit is 512/,
  ],
  [{ sub: 'ada' }, { label: 7 }, /label: must be text/],
  [{ sub: 'ada' }, { lable: 'phone' }, /Did you mean "label"/],
  [{}, { label: 'phone' }, /Give the claims a sub/],
  [{ sub: 'ada', big: 'x'.repeat(13_000) }, {}, /over 16384 is refused/],
])(
  'issue refuses what does not fit, and stores nothing (%#)',
  async (claims, options: any, message) => {
    const store = memoryStore();
    const { sessions } = await start({ store });
    const swap = jest.spyOn(await store.state(), 'swap');
    await expect(sessions.issue(claims, options)).rejects.toThrow(message);
    expect(swap).not.toHaveBeenCalled();
  },
);

test("revokeSession ends one login, and with a sub only that user's", async () => {
  const store = memoryStore();
  const { sessions, revocation, jwks } = await start({ store });
  const [pair, other] = [
    await sessions.issue({ sub: 'ada' }),
    await sessions.issue({ sub: 'ada' }),
  ];
  const sid = sidOf(pair);
  expect(await revocation.revokeSession(sid, { sub: 'eve' })).toBe(false);
  for (const sub of [undefined, null, '']) {
    await expect(revocation.revokeSession(sid, { sub })).rejects.toThrow(
      'needs the text or number',
    );
  }
  await expect(revocation.revokeSession(sid, { subject: 'eve' } as any)).rejects.toThrow(
    'Use one of: sub',
  );
  await expect(revocation.revokeSession(undefined)).rejects.toThrow('needs the text in the sid');
  await jwks.verify(pair.accessToken);

  const append = jest.spyOn(await store.state(), 'append');
  expect([await revocation.revokeSession(sid), await revocation.revokeSession(sid)]).toEqual([
    true,
    false,
  ]);
  expect(append).toHaveBeenCalledTimes(1);
  expect(
    await Promise.all(
      [pair, other].flatMap(({ accessToken, refreshToken }) =>
        [jwks.verify(accessToken), sessions.refresh(refreshToken)].map(outcome),
      ),
    ),
  ).toEqual(['TOKEN_REVOKED', 'TOKEN_REVOKED', 'valid', 'valid']);
});

test('a refresh token whose secret is revoked is no logout, says so, and is no longer listed', async () => {
  const { sessions, revocation, secrets, jwks } = await start();
  const pair = await sessions.issue({ sub: 'ada' });
  await secrets.revokeSecrets();
  await expect(revocation.revokeToken(pair.refreshToken)).rejects.toThrow('cannot end its login');
  expect(await sessions.list('ada')).toEqual([]);
  await revocation.revokeSession(sidOf(pair));
  expect(await outcome(jwks.verify(pair.accessToken))).toBe('TOKEN_REVOKED');
  await revocation.revokeToken(pair.refreshToken);
});

test.each([2000, DAY])('revokeSubject ends what a clock %i ms ahead has issued', async (ahead) => {
  const store = memoryStore();
  const [a, b] = [await start({ store }), await start({ store })];
  for (const round of [0, 1]) {
    setTime(START + ahead + round);
    const pair = await a.sessions.issue({ sub: 'ada' });
    const link = await a.links.issue('magic_link', {}, { subject: 'ada' });
    await b.jwks.verify(pair.accessToken);
    setTime(START);
    await b.revocation.revokeSubject('ada');
    const uses = [
      b.jwks.verify(pair.accessToken),
      a.sessions.refresh(pair.refreshToken),
      a.links.consume('magic_link', link),
    ];
    expect(await Promise.all(uses.map(outcome))).toEqual(Array(3).fill('TOKEN_REVOKED'));
    expect(await a.sessions.list('ada')).toEqual([]);
  }
});

describe("reuseWindow: 'until-next-use'", () => {
  async function setUp() {
    const app = await start({}, { reuseWindow: 'until-next-use' });
    const events = [];
    app.app.get(KeyEvents).events$.subscribe(({ type }) => events.push(type));
    const use = async (token, hours) => {
      setTime(START + hours * HOUR);
      return (await app.sessions.refresh(token)).refreshToken;
    };
    return { use, events, first: (await app.sessions.issue({})).refreshToken };
  }

  test('a phone may lose reply after reply, but not go back once it has moved on', async () => {
    const { use, events, first } = await setUp();
    await use(first, 1);
    await use(first, 30);
    const third = await use(await use(first, 60), 61);
    expect(events).toEqual([]);
    expect([await outcome(use(first, 61)), await outcome(use(third, 61))]).toEqual([
      'TOKEN_REVOKED',
      'TOKEN_REVOKED',
    ]);
    expect(events).toEqual(['refresh_token_reused']);
  });

  test('a thief cannot stay one step behind the user', async () => {
    const { use, events, first } = await setUp();
    const [users, thiefs] = [await use(first, 1), await use(first, 2)];
    await use(users, 3);
    expect(await outcome(use(thiefs, 4))).toBe('TOKEN_REVOKED');
    expect(events).toEqual(['refresh_token_reused']);
  });

  test('a near miss is named', async () => {
    await expect(start({}, { reuseWindow: 'until-next' })).rejects.toThrow('until-next-use');
  });
});
