import { createHmac, randomUUID } from 'node:crypto';
import { OptionError, section, text } from '../../core/common/parse.js';
import type { Notifier } from '../../core/replica/events.js';
import { eventTypes, notifierOf, type NotifierOptions, secretUrl } from './notifier.js';
import { post } from './post.js';

export interface WebhookOptions extends NotifierOptions {
  url: string | undefined;
  /** Signs each message. `whsec_<base64>` is decoded, and any other text is used as it is. */
  secret: string | undefined;
}

const webhookOptions = section({ url: secretUrl, secret: text, events: eventTypes });

/** Posts each event as JSON, signed as in the Standard Webhooks specification. */
export function webhook(options: WebhookOptions): Notifier {
  const { url, secret, events } = webhookOptions(options, 'webhook');
  if (!url || !secret) throw new OptionError('webhook', 'give url and secret.');
  const key = secret.startsWith('whsec_') ? Buffer.from(secret.slice(6), 'base64') : secret;
  if (key.length === 0) {
    throw new OptionError('webhook.secret', 'it has no key. After "whsec_", give one in base64.');
  }
  return notifierOf(events, async (event) => {
    const [id, body] = [randomUUID(), JSON.stringify(event)];
    await post('The webhook', url, body, () => {
      const timestamp = String(Math.floor(Date.now() / 1000));
      const signature = createHmac('sha256', key)
        .update(`${id}.${timestamp}.${body}`)
        .digest('base64');
      return {
        'webhook-id': id,
        'webhook-timestamp': timestamp,
        'webhook-signature': `v1,${signature}`,
      };
    });
  });
}
