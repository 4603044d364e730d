import { createSecretKey } from 'node:crypto';
import { UnauthorizedException } from '@nestjs/common';
import { OptionError, section, text } from '../../core/common/parse.js';
import type { Keyring } from '../../core/keyring.js';
import { ALGORITHMS } from '../../core/keys/algorithms.js';
import { rotationStatusOf } from '../../core/ring/rotation-status.js';
import { JwksService } from '../../nest/jwks/jwks.service.js';
import { escapeForSlack } from './slack.js';

/** A request of an app that was created with `rawBody: true`. */
export interface SlackRequest {
  readonly headers: Record<string, unknown>;
  readonly rawBody?: Buffer;
}

const MAX_SKEW = 5 * 60;

function statusText({ rings, reporter }: Keyring): string {
  const lines = rings.map(({ name, known }) => {
    const { kid, nextRotationAt, overdue } = rotationStatusOf(known, Date.now());
    if (nextRotationAt === null) return `${name}: no active key`;
    const due = new Date(nextRotationAt).toISOString();
    return `${name}: key ${JSON.stringify(kid)}, ${overdue ? 'OVERDUE since' : 'rotates at'} ${due}`;
  });
  return [`The store is ${reporter.isStoreLost ? 'DOWN' : 'up'}.`, ...lines].join('\n');
}

/** A handler for a slash command. It checks Slack's signature, and answers with the rings' status. */
export function slackCommand(
  jwks: JwksService,
  options: { signingSecret: string | undefined },
): (request: SlackRequest) => { response_type: 'ephemeral'; text: string } {
  const keyring = JwksService.keyringOf(jwks, 'slackCommand');
  const { signingSecret } = section({ signingSecret: text })(options, 'slackCommand');
  if (!signingSecret) throw new OptionError('slackCommand', 'give signingSecret.');
  const key = createSecretKey(signingSecret, 'utf8');

  return ({ headers, rawBody }) => {
    const timestamp = String(headers['x-slack-request-timestamp']);
    const hex = /^v0=([\da-f]{64})$/.exec(String(headers['x-slack-signature']))?.[1];
    if (!hex || !(Math.abs(Date.now() / 1000 - Number(timestamp)) <= MAX_SKEW)) {
      throw new UnauthorizedException();
    }
    if (!rawBody) {
      throw new Error('slackCommand needs the raw body. Create the app with { rawBody: true }.');
    }
    const signed = Buffer.concat([Buffer.from(`v0:${timestamp}:`), rawBody]);
    if (!ALGORITHMS.HS256.verify(signed, key, Buffer.from(hex, 'hex'))) {
      throw new UnauthorizedException();
    }
    return { response_type: 'ephemeral', text: escapeForSlack(statusText(keyring)) };
  };
}
