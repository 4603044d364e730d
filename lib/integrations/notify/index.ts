export { sentry } from './sentry.js';
export { slackCommand } from './slack-command.js';
export { slack } from './slack.js';
export { webhook } from './webhook.js';
