import { OptionError, section, text } from '../../core/common/parse.js';
import { describeEvent, type Notifier } from '../../core/replica/events.js';
import { eventTypes, notifierOf, type NotifierOptions, secretUrl } from './notifier.js';
import { post } from './post.js';

/** Give `webhookUrl`, or `token` and `channel`. */
export interface SlackOptions extends NotifierOptions {
  webhookUrl?: string;
  /** A bot token with the `chat:write` scope. */
  token?: string;
  channel?: string;
  /** Default: `'https://slack.com/api'`. */
  apiUrl?: string;
}

const slackOptions = section({
  webhookUrl: secretUrl,
  token: text,
  channel: text,
  apiUrl: secretUrl,
  events: eventTypes,
});

/** Keeps text from forming a link or a mention. */
export function escapeForSlack(words: string): string {
  return words.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;');
}

function resultIn(reply: string): { ok?: boolean; error?: string } {
  try {
    return { ...(JSON.parse(reply) as object) };
  } catch {
    // The parser's message would quote the text, which may echo the token.
    throw new Error("The answer is not Slack's. Check apiUrl.");
  }
}

/** Posts events to Slack. */
export function slack(options: SlackOptions): Notifier {
  const {
    webhookUrl,
    token,
    channel,
    apiUrl = 'https://slack.com/api',
    events,
  } = slackOptions(options, 'slack');
  if (!webhookUrl && !(token && channel)) {
    throw new OptionError('slack', 'give webhookUrl, or token and channel.');
  }
  return notifierOf(events, async (event) => {
    const body = JSON.stringify({
      channel,
      text: escapeForSlack(describeEvent(event)),
      mrkdwn: false,
    });
    if (webhookUrl) {
      await post('Slack', webhookUrl, body);
      return;
    }
    const reply = await post('Slack', `${apiUrl}/chat.postMessage`, body, () => ({
      authorization: `Bearer ${token ?? ''}`,
    }));
    // The Web API reports its errors with status 200.
    const { ok, error } = resultIn(reply);
    if (!ok) throw new Error(`Slack refused the message (${error ?? 'no reason'}).`);
  });
}
