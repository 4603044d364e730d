import { multiselect, select } from '@clack/prompts';
import { list, oneOf } from '../../core/common/parse.js';
import { SIGNING_ALGORITHMS } from '../../core/keys/algorithms.js';
import { cloudOptions } from '../../stores/common/cloud-url.js';
import type { Line, Result } from '../output.js';
import { answer, canAsk, TERMINAL } from '../prompts.js';
import { STORE_GUIDES } from '../store-guides.js';
import { newMasterKey } from './generate.js';

const ALERTS = {
  slack: {
    code: 'slack({ webhookUrl: process.env.SLACK_WEBHOOK_URL })',
    env: ['SLACK_WEBHOOK_URL'],
  },
  sentry: { code: 'sentry(Sentry)', env: [] },
  webhook: {
    code: 'webhook({ url: process.env.WEBHOOK_URL, secret: process.env.WEBHOOK_SECRET })',
    env: ['WEBHOOK_URL', 'WEBHOOK_SECRET'],
  },
};

type Alert = keyof typeof ALERTS;
const ALERT_NAMES = Object.keys(ALERTS) as Alert[];

interface Choices {
  store?: string;
  keysDirectory?: string;
  algorithm?: string;
  alerts?: string;
}

const optionsOf = (values: readonly string[]): { value: string }[] =>
  values.map((value) => ({ value }));

async function ask(): Promise<Choices> {
  const stores = Object.entries(STORE_GUIDES).map(([value, { label }]) => ({ value, label }));
  return {
    store: await answer(
      select({ ...TERMINAL, message: 'Where should the keys live?', options: stores }),
    ),
    algorithm: await answer(
      select({
        ...TERMINAL,
        message: 'Which algorithm? (passport-jwt needs ES256 or RS256)',
        options: optionsOf(SIGNING_ALGORITHMS),
      }),
    ),
    alerts: (
      await answer(
        multiselect({
          ...TERMINAL,
          message: 'Which alerts?',
          options: optionsOf(ALERT_NAMES),
          required: false,
        }),
      )
    ).join(),
  };
}

function moduleCode(alerts: readonly Alert[]): string[] {
  const notify = alerts.map((name) => `          ${ALERTS[name].code},`);
  return [
    "import { Module } from '@nestjs/common';",
    "import { ConfigModule } from '@nestjs/config';",
    ...(alerts.includes('sentry') ? ["import * as Sentry from '@sentry/node';"] : []),
    "import { jwksConfig, JwksModule } from 'nestjs-jwks-rotation';",
    ...(alerts.length > 0
      ? [`import { ${alerts.join(', ')} } from 'nestjs-jwks-rotation/notify';`]
      : []),
    '',
    '@Module({',
    '  imports: [',
    '    ConfigModule.forRoot(),',
    '    JwksModule.forRootAsync({',
    '      useFactory: () => ({',
    '        ...jwksConfig(),',
    ...(alerts.length > 0 ? ['        notify: [', ...notify, '        ],'] : []),
    '      }),',
    '    }),',
    '  ],',
    '})',
    'export class AppModule {}',
  ];
}

const RESEAL = [
  'If the app has already run on this store without a master key, stop it and run this once:',
  '  npx nestjs-jwks-rotation reseal --trust-unsealed',
  'If it has run with one, keep that key in place of the new one.',
];

/** The options that a store's URL sets. */
function optionsIn(url: string): Record<string, string> {
  if (url.startsWith('file:')) return {};
  return Object.fromEntries(Object.entries(cloudOptions(url).options).filter(([, value]) => value));
}

/** Prints what a new app needs, and writes nothing. */
export async function init(flags: Choices & { json?: boolean }): Promise<Result> {
  const hasFlags = [
    flags.store,
    flags.keysDirectory,
    flags.algorithm,
    flags.alerts,
    flags.json,
  ].some((flag) => flag !== undefined);
  const choices = hasFlags || !canAsk() ? flags : await ask();
  const { store = 'file', keysDirectory = './keys' } = choices;
  const scheme = store
    .replace(/:.*/s, '')
    .replace(/^(postgres|redis|mongodb).*/, '$1')
    .replace(/^mariadb$/, 'mysql')
    .replace(/^files$/, 'file');
  const guide = STORE_GUIDES[oneOf(Object.keys(STORE_GUIDES))(scheme, '--store')];
  const alerts = list(oneOf(ALERT_NAMES))(
    choices.alerts?.split(',').filter((name) => name && name !== 'none') ?? [],
    '--alerts',
  );

  const env = {
    JWKS_STORE: store.includes(':') ? store : (guide?.url ?? `file:${keysDirectory}`),
    JWKS_ALGORITHM: oneOf(SIGNING_ALGORITHMS)(choices.algorithm ?? 'EdDSA', '--algorithm'),
    ...(!guide?.guardsSecrets && { JWKS_MASTER_KEY: newMasterKey() }),
    ...Object.fromEntries(
      alerts.flatMap((name) =>
        ALERTS[name].env.map((variable): [string, string] => [variable, '']),
      ),
    ),
  };
  const packages = [
    'nestjs-jwks-rotation',
    '@nestjs/config',
    ...(guide?.packages ?? []),
    ...(env.JWKS_ALGORITHM.startsWith('ML-DSA') ? ['@noble/post-quantum'] : []),
    ...(alerts.includes('sentry') ? ['@sentry/node'] : []),
  ];
  const code = moduleCode(alerts);
  const steps = [
    ...(guide?.steps(optionsIn(env.JWKS_STORE)) ?? []),
    ...(guide?.guardsSecrets ? [] : RESEAL),
  ];
  const part = (title: string, body: readonly string[]): Line[] => [
    [['bold', title]],
    '',
    ...body,
    '',
  ];
  return {
    json: { packages, env, code: code.join('\n'), steps },
    lines: [
      ...part('1. Install', [`npm install ${packages.join(' ')}`]),
      ...part(
        `2. Set these, as in .env.${guide?.guardsSecrets ? '' : ' Keep the master key safe: without it the keys cannot be opened.'}`,
        Object.entries(env).map((entry) => entry.join('=')),
      ),
      ...part('3. Add the module', code),
      ...part('4. Deploy', steps),
    ],
  };
}
