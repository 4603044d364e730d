import { randomUUID } from 'node:crypto';
import { jest } from '@jest/globals';
import jwt from 'jsonwebtoken';
import {
  awsKms,
  createAuthorizer,
  createRotationHandler,
  createTokenVerifier,
  ERROR_CODES,
} from 'nestjs-jwks-rotation/aws';
import { fakeAws } from '../../stores/cloud/fakes/aws.js';
import { muteConsole, onCleanUp, outcome, startApp, tempFolder } from '../../support/app.js';
import { jwksCommand } from '../../support/cli.js';
import { skipPauses } from '../../support/clock.js';
import { faultyStore, newMasterKey } from '../../support/stores.js';

let aws;
const putSecret = (SecretString) =>
  aws.operations.PutSecretValue({ SecretId: 'jwt', SecretString });
const currentSecret = () =>
  aws.operations.GetSecretValue({ SecretId: 'jwt' }, () => false).SecretString;

beforeEach(() => void skipPauses());

beforeEach(async () => {
  aws = Object.assign(await fakeAws(), { throttleEvery: 0, lateEvery: 0 });
  aws.operations.CreateSecret({ Name: 'jwt', SecretString: 'first' });
  muteConsole();
});

describe('awsKms', () => {
  test('is called once to make a ring and once to open it, and not for requests or rotations', async () => {
    const options = {
      store: faultyStore(),
      secrets: false,
      masterKey: awsKms({ keyId: 'alias/a', client: aws.kms }),
    };
    const [a, b] = [await startApp(options), await startApp(options)];
    await a.jwks.rotateKeys();
    await b.jwks.rotateKeys();
    expect(await outcome(a.jwks.verify(await b.jwks.sign({})))).toBe('valid');
    expect(aws.calls.map(({ operation }) => operation)).toEqual(['Encrypt', 'Decrypt']);
    await expect(
      startApp({ ...options, masterKey: awsKms({ keyId: 'alias/b', client: aws.kms }) }),
    ).rejects.toThrow('the master key is wrong');
    aws.isDenied = true;
    await expect(startApp(options)).rejects.toThrow('AccessDenied');
  });

  test('takes over from a local master key, and the command can name it', async () => {
    const [keysDirectory, local] = [tempFolder(), newMasterKey()];
    const { jwks } = await startApp({ keysDirectory, masterKey: local });
    await startApp({
      keysDirectory,
      masterKey: [awsKms({ keyId: 'alias/a', client: aws.kms }), local],
    });
    const { stdout } = await jwksCommand(['status'], {
      ...aws.env,
      JWKS_KEYS_DIRECTORY: keysDirectory,
      JWKS_MASTER_KEY: 'aws-kms:alias/a',
    });
    expect(stdout).toContain(jwks.kid);
  });
});

describe('createTokenVerifier', () => {
  const create = (options = {}) =>
    createTokenVerifier({ secretId: 'jwt', client: aws.client, ...options });
  const codeOf = async (result) => (await result).error?.code ?? 'valid';

  test('caches a secret that has no previous version, and follows a rotation at once', async () => {
    const verify = create();
    const token = jwt.sign({ sub: 'a' }, 'first', { noTimestamp: true });
    expect(await verify(`Bearer ${token}`)).toEqual({ success: true, data: { sub: 'a' }, token });
    await verify(jwt.sign({}, 'first', { keyid: 'any' }));
    expect(aws.calls).toHaveLength(2);
    putSecret('second');
    expect([await codeOf(verify(jwt.sign({}, 'second'))), await codeOf(verify(token))]).toEqual([
      'valid',
      'valid',
    ]);
    putSecret('third');
    expect([await codeOf(verify(jwt.sign({}, 'third'))), await codeOf(verify(token))]).toEqual([
      'valid',
      'INVALID_TOKEN',
    ]);
  });

  test('drops a withdrawn secret after a minute, and rides out an outage', async () => {
    const verify = create();
    const token = jwt.sign({}, 'first');
    const later = (minutes) => {
      const time = Date.now() + minutes * 60_000;
      const now = jest.spyOn(Date, 'now').mockReturnValue(time);
      onCleanUp(() => now.mockRestore());
    };
    await verify(token);
    aws.isDenied = true;
    later(2);
    expect(await codeOf(verify(token))).toBe('valid');
    aws.isDenied = false;
    ['second', 'third'].forEach(putSecret);
    later(2);
    expect(await codeOf(verify(token))).toBe('INVALID_TOKEN');
  });

  test('shares one fetch among many bad tokens', async () => {
    const verify = create();
    await Promise.all(
      Array.from({ length: 200 }, (_, secret) => verify(jwt.sign({}, `${secret}`))),
    );
    expect(aws.calls).toHaveLength(2);
  });

  test('never throws', async () => {
    putSecret(JSON.stringify({ key: 'inner' }));
    putSecret(JSON.stringify({ key: 'inner' }));
    const verify = create({ field: 'key', audience: 'api' });
    const tokens: any[] = [
      undefined,
      'Bearer ',
      5,
      'x.y.z',
      jwt.sign({ aud: 'api', exp: 1 }, 'inner'),
      jwt.sign({}, 'inner'),
      jwt.sign({ aud: 'api' }, 'inner'),
    ];
    expect(await Promise.all(tokens.map((token) => codeOf(verify(token))))).toEqual([
      'TOKEN_REQUIRED',
      'TOKEN_REQUIRED',
      'INVALID_TOKEN',
      'INVALID_TOKEN',
      'TOKEN_EXPIRED',
      'INVALID_TOKEN',
      'valid',
    ]);
    expect(await codeOf(create({ secretId: 'missing' })(tokens.at(-1)))).toBe(
      ERROR_CODES.SECRET_FETCH_FAILURE,
    );
  });
});

describe('createRotationHandler', () => {
  const STEPS = ['createSecret', 'setSecret', 'testSecret', 'finishSecret'];
  function begin(options = {}) {
    const ClientRequestToken = randomUUID();
    Object.assign(aws.secrets.get('jwt'), { RotationEnabled: true }).labels.AWSPENDING =
      ClientRequestToken;
    const handler = createRotationHandler({ client: aws.client, ...options });
    return (Step, more = {}) =>
      handler({ Step, SecretId: 'jwt', ClientRequestToken, RotationToken: 'r', ...more });
  }

  test('rotates once however often each step is repeated', async () => {
    const seen = [];
    const step = begin({ set: (context) => seen.push(context) });
    for (const name of [...STEPS.flatMap((each) => [each, each]), ...STEPS]) await step(name);
    const pending = currentSecret();
    expect(pending).toMatch(/^[\da-f]{128}$/);
    expect(seen).toEqual(Array(2).fill({ keyId: 'jwt', current: 'first', pending }));
    expect(
      Object.values(aws.operations.DescribeSecret({ SecretId: 'jwt' }).VersionIdsToStages).sort(),
    ).toEqual([['AWSCURRENT'], ['AWSPREVIOUS']]);
    expect(aws.calls.filter(({ operation }) => operation === 'PutSecretValue')).toMatchObject([
      { RotationToken: 'r' },
    ]);
  });

  test('keeps the other members of a JSON secret', async () => {
    putSecret('{"user":"app","key":"old"}');
    const step = begin({ field: 'key', create: () => 'new' });
    for (const name of STEPS) await step(name);
    expect(JSON.parse(currentSecret())).toEqual({ user: 'app', key: 'new' });
  });

  test('refuses what AWS says it must, and does not overwrite a value put meanwhile', async () => {
    const step = begin({ test: () => false });
    await expect(step('createSecret', { ClientRequestToken: 'other' })).rejects.toThrow(
      'is not AWSPENDING',
    );
    await expect(step('finishSecret')).rejects.toThrow('has no value yet');
    await step('create_secret');
    await expect(step('testSecret')).rejects.toThrow('it returned false');
    putSecret('emergency');
    await expect(step('finishSecret')).rejects.toThrow('was changed during this rotation');
    expect(currentSecret()).toBe('emergency');
    aws.secrets.get('jwt').RotationEnabled = false;
    await expect(step('createSecret')).rejects.toThrow('not enabled');
  });
});

describe('createAuthorizer', () => {
  const arn = (route) => `arn:aws:execute-api:us-east-1:1:api/prod/${route}`;
  const EVENTS = {
    TOKEN: (token) => ({
      type: 'TOKEN',
      authorizationToken: `Bearer ${token}`,
      methodArn: arn('GET/orders'),
    }),
    REQUEST: (token) => ({
      type: 'REQUEST',
      headers: { AuthoriZation: `bearer ${token}` },
      methodArn: arn('GET/orders'),
    }),
    HTTP: (token) => ({
      version: '2.0',
      type: 'REQUEST',
      headers: { authorization: `Bearer ${token}` },
      routeArn: arn('GET/orders'),
    }),
  };
  /** IAM's rule: some Allow matches, and no Deny does. A * matches anything. */
  const permits = ({ policyDocument }: any, route) => {
    const matches = (effect) =>
      policyDocument.Statement.some(
        ({ Effect, Resource }) =>
          Effect === effect &&
          Resource.some((pattern) =>
            new RegExp(`^${pattern.replaceAll('*', '.*')}$`).test(arn(route)),
          ),
      );
    return matches('Allow') && !matches('Deny');
  };
  const onSecret = (options = {}) =>
    createAuthorizer({ secretId: 'jwt', client: aws.client, ...options });

  test.each(Object.entries(EVENTS))(
    'the policy from one %s event is right for every other route',
    async (_name, event) => {
      const routes = { 'GET /orders*': [], 'ANY /orders/admin/*': ['admin', 'owner'], '* /me': [] };
      const authorize = onSecret({ routes, rolesClaim: 'realm.roles' });
      const open = async (roles) => {
        const result = await authorize(event(jwt.sign({ sub: 'ada', realm: { roles } }, 'first')));
        expect(result).toMatchObject({
          principalId: 'ada',
          context: { sub: 'ada', claims: expect.stringContaining('"realm"') },
        });
        return [
          'GET/orders/1',
          'POST/orders',
          'GET/orders/admin/x',
          'DELETE/orders/admin/x',
          'PUT/me',
          'GET/other/me',
        ].filter((route) => permits(result, route));
      };
      expect(await open([])).toEqual(['GET/orders/1', 'PUT/me']);
      expect(await open(['owner'])).toEqual([
        'GET/orders/1',
        'GET/orders/admin/x',
        'DELETE/orders/admin/x',
        'PUT/me',
      ]);
    },
  );

  test('refuses a bound token unless allowed, and a token of another kind', async () => {
    const bound = EVENTS.TOKEN(jwt.sign({ cnf: { jkt: 'x' } }, 'first'));
    const header = { alg: 'HS256', typ: 'logout+jwt' };
    const allowing = onSecret({ allowBoundTokens: true });
    await expect(onSecret()(bound)).rejects.toThrow('Unauthorized');
    expect(permits(await allowing(bound), 'GET/orders')).toBe(true);
    const logout = EVENTS.TOKEN(jwt.sign({}, 'first', { header }));
    await expect(allowing(logout)).rejects.toThrow('Unauthorized');
  });

  test('refuses as each kind of API needs, and does not cache an outage as a denial', async () => {
    await expect(onSecret()(EVENTS.TOKEN('junk'))).rejects.toThrow(new Error('Unauthorized'));
    await expect(onSecret()({ headers: null, methodArn: arn('GET/') })).rejects.toThrow(
      new Error('Unauthorized'),
    );
    expect(permits(await onSecret()(EVENTS.HTTP('junk')), 'GET/orders')).toBe(false);
    expect((await onSecret({ simpleResponses: true })(EVENTS.HTTP('junk'))).isAuthorized).toBe(
      false,
    );
    expect(() => onSecret({ simpleResponses: true, routes: { 'GET /': [] } })).toThrow(
      'opens every route',
    );
    expect(() => onSecret({ routes: { 'GET /a/{id}': [] } })).toThrow('is not a route');
    aws.isDenied = true;
    await expect(onSecret()(EVENTS.HTTP(jwt.sign({}, 'first')))).rejects.toThrow(
      'cannot be read now',
    );
  });

  test("works on an app's JWKS, across a rotation", async () => {
    const tokens = { issuer: 'auth', audience: 'api' };
    const { jwks, url } = await startApp({ tokens });
    const authorize = createAuthorizer({ ...tokens, jwksUri: `${url}/.well-known/jwks.json` });
    for (let round = 0; round < 2; round++) {
      expect(permits(await authorize(EVENTS.TOKEN(await jwks.sign({}))), 'POST/anything')).toBe(
        true,
      );
      await jwks.rotateKeys();
    }
    await expect(authorize(EVENTS.TOKEN(await jwks.sign({ aud: 'web' })))).rejects.toThrow(
      'Unauthorized',
    );
  });
});
