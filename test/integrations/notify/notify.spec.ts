import { createHmac } from 'node:crypto';
import { jest } from '@jest/globals';
import { Controller, HttpCode, Inject, Post, Req } from '@nestjs/common';
import { JwksService } from 'nestjs-jwks-rotation';
import { sentry, slack, slackCommand, webhook } from 'nestjs-jwks-rotation/notify';
import { logs, PLATFORMS, startApp, tempFolder, until } from '../../support/app.js';
import { jwksCommand } from '../../support/cli.js';
import { START, useFakeClock } from '../../support/clock.js';
import { serve } from '../../support/http.js';
import { shell } from '../../support/shell.js';
import { newMasterKey } from '../../support/stores.js';

const EVENT = {
  type: 'revoked',
  ring: 'jwks',
  kid: '<!channel> & co',
  alg: 'EdDSA',
  at: 1,
  host: 'h',
  reason: 'r',
} as const;

test('three replicas send one message for each event, whether one of them or the command made it', async () => {
  const { url, requests } = await serve((_request, response) => response.end('ok'));
  const options = { keysDirectory: tempFolder(), masterKey: newMasterKey(), secrets: false };
  const replicas = await Promise.all(
    [1, 2, 3].map(() => startApp({ ...options, notify: [slack({ webhookUrl: url })] })),
  );
  await replicas[1].jwks.rotateKeys();
  const env = { JWKS_KEYS_DIRECTORY: options.keysDirectory, JWKS_MASTER_KEY: options.masterKey };
  await jwksCommand(['revoke', replicas[1].jwks.kid, '--yes'], env);
  for (const { jwks } of replicas) await jwks.purgeKeyFiles();
  for (const { close } of replicas) await close();
  const told = requests.map(({ body }) =>
    /was (\w+) on \S+ \((.*)\)/.exec(JSON.parse(body).text).slice(1).join(': '),
  );
  expect(told.sort()).toEqual([
    'activated: jwks revoke',
    'activated: rotateKeys()',
    'activated: start',
    'revoked: jwks revoke',
  ]);
});

test("a notifier that hangs or throws is not in a rotation's way", async () => {
  let release;
  const stuck = new Promise<void>((resolve) => (release = resolve));
  const notify = [{ notify: () => stuck }, { notify: () => JSON.parse('') }];
  const { jwks } = await startApp({ secrets: false, notify });
  for (let count = 0; count < 40; count++) await jwks.rotateKeys();
  expect(jwks.listKeys()).toHaveLength(41);
  expect(logs.error.join()).toMatch(/Unexpected end of JSON.*100 messages are waiting/);
  release();
});

describe('slack', () => {
  test('posts with a bot token, as text that cannot ping, and reports a refusal', async () => {
    const { url, requests } = await serve(() =>
      requests.length === 1 ? { ok: true } : { ok: false, error: 'channel_not_found' },
    );
    const notifier = slack({ token: 'xoxb-1', channel: 'C1', apiUrl: url });
    await notifier.notify(EVENT);
    await notifier.notify({ ...EVENT, type: 'published' });
    expect(requests).toMatchObject([
      { url: '/chat.postMessage', headers: { authorization: 'Bearer xoxb-1' } },
    ]);
    expect(JSON.parse(requests[0].body)).toMatchObject({
      channel: 'C1',
      text: expect.stringContaining('&lt;!channel&gt; &amp; co'),
    });
    await expect(notifier.notify(EVENT)).rejects.toThrow('channel_not_found');
  });

  test('waits as long as a 429 asks', async () => {
    const { url, requests } = await serve((_request, response) =>
      response.writeHead(requests.length === 1 ? 429 : 200, { 'retry-after': '30' }).end(),
    );
    useFakeClock();
    const timers = jest.spyOn(globalThis, 'setTimeout');
    const sending = slack({ webhookUrl: url }).notify(EVENT);
    await until(() => expect(timers).toHaveBeenCalledWith(expect.any(Function), 30_000));
    timers.mockRestore();
    expect(requests).toHaveLength(1);
    jest.advanceTimersByTime(30_000);
    await sending;
    expect(requests).toHaveLength(2);
  });

  test.each([
    [500, 4],
    [404, 1],
  ])('gives up on %i after %i attempts, without showing the URL', async (status, attempts) => {
    const { url, requests } = await serve((_request, response) =>
      response.writeHead(status, { 'retry-after': '0' }).end('no_service'),
    );
    await expect(slack({ webhookUrl: `${url}/secret` }).notify(EVENT)).rejects.toThrow(
      new Error(`Slack answered HTTP ${status} (no_service).`),
    );
    expect(requests).toHaveLength(attempts);
  });

  test("does not quote an answer that is not Slack's", async () => {
    const { url } = await serve(({ headers }, response) => response.end(headers.authorization));
    await expect(
      slack({ token: 'xoxb-1', channel: 'C1', apiUrl: url }).notify(EVENT),
    ).rejects.toThrow(new Error("The answer is not Slack's. Check apiUrl."));
  });

  test('says at once what is missing', () => {
    expect(() => slack({ webhookUrl: undefined })).toThrow('give webhookUrl, or token and channel');
  });
});

test('webhook signs the id, the time and the body', async () => {
  const { url, requests } = await serve(() => ({}));
  await webhook({ url, secret: `whsec_${btoa('key')}` }).notify(EVENT);
  const [{ headers, body }] = requests;
  const signature = createHmac('sha256', 'key')
    .update(`${headers['webhook-id']}.${headers['webhook-timestamp']}.${body}`)
    .digest('base64');
  expect([JSON.parse(body), headers['webhook-signature']]).toEqual([EVENT, `v1,${signature}`]);
});

test.each(['whsec_', 'whsec_***'])('webhook refuses the secret %s, which is no key', (secret) => {
  expect(() => webhook({ url: 'http://127.0.0.1:1', secret })).toThrow(/webhook.secret.*base64/);
});

test('webhook hangs up on a long answer, and counts the message as sent', async () => {
  const { url, requests } = await serve((_request, response) => {
    response.write(Buffer.alloc(2 ** 21));
    return new Promise(() => {});
  });
  await webhook({ url, secret: 'key' }).notify(EVENT);
  expect(requests).toHaveLength(1);
});

test('sentry goes through the real SDK', async () => {
  const { url, requests } = await serve(() => ({}));
  const program = `
    import * as Sentry from '@sentry/node';
    import { sentry } from 'nestjs-jwks-rotation/notify';
    Sentry.init({ dsn: process.env.DSN, defaultIntegrations: false, sendClientReports: false });
    sentry(Sentry).notify(JSON.parse(process.env.EVENT));
    await Sentry.close(10000);`;
  const env = {
    PROGRAM: program,
    DSN: `${url.replace('//', '//key@')}/1`,
    EVENT: JSON.stringify(EVENT),
    no_proxy: '127.0.0.1',
  };
  await shell('node --input-type=module -e "$PROGRAM"', '.', env);
  const sent = JSON.parse(requests[0].body.trim().split('\n').at(-1));
  expect(sent).toMatchObject({
    level: 'warning',
    fingerprint: ['jwks', 'revoked', 'jwks'],
    message: expect.stringContaining('was revoked'),
  });
  expect(() => sentry(undefined)).toThrow('give the SDK');
});

test.each(PLATFORMS)(
  "the slash command answers only Slack's own fresh requests, on %s",
  async (platform) => {
    @Controller('slack')
    class Slack {
      answer;
      constructor(@Inject(JwksService) jwks) {
        this.answer = slackCommand(jwks, { signingSecret: 'secret' });
      }

      @Post()
      @HttpCode(200)
      command(@Req() request) {
        return this.answer(request);
      }
    }
    useFakeClock();
    const { http, jwks } = await startApp({}, { platform, controllers: [Slack] });
    const body = 'command=%2Fjwks&text=a+b';
    const ask = (age, secret = 'secret', sent = body) => {
      const timestamp = `${START / 1000 - age}`;
      const signature = `v0=${createHmac('sha256', secret).update(`v0:${timestamp}:${body}`).digest('hex')}`;
      return http
        .post('/slack')
        .set({ 'X-Slack-Request-Timestamp': timestamp, 'X-Slack-Signature': signature })
        .send(sent);
    };
    expect((await ask(299).expect(200)).body.text).toContain(
      `jwks: key "${jwks.kid}", rotates at 2031-01-17`,
    );
    for (const refused of [
      ask(301),
      ask(-301),
      ask(0, 'other'),
      ask(0, 'secret', `${body}c`),
      http.post('/slack'),
    ]) {
      await refused.expect(401);
    }
  },
);
