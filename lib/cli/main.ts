#!/usr/bin/env node
import { createRequire } from 'node:module';
import { Argument, Command, CommanderError, Option } from 'commander';
import { messageOf } from '../core/common/log.js';
import { OptionError } from '../core/common/parse.js';
import { SIGNING_RING } from '../core/ring/ring.js';
import { importKey, purge, rollback, rotate } from './commands/changes.js';
import { copy } from './commands/copy.js';
import { destroy, forget } from './commands/data-keys.js';
import { doctor } from './commands/doctor.js';
import { generate } from './commands/generate.js';
import { history } from './commands/history.js';
import { init } from './commands/init.js';
import { reseal } from './commands/reseal.js';
import { revoke } from './commands/revoke.js';
import { status } from './commands/status.js';
import { inspect, sign } from './commands/tokens.js';
import { EXIT, jsonLines, print, Refusal, type Result } from './output.js';
import { type Flags, Session } from './session.js';

const { version } = createRequire(import.meta.url)('../../../package.json') as { version: string };

let session: Session | undefined;

const storeLines = (): string[] => (session?.storeName ? [`Store: ${session.storeText}`] : []);

const program = new Command('jwks')
  .description("Looks after an app's signing keys and secrets, straight in their store.")
  .version(version, '-v, --version', 'print the version')
  .option('--store <url>', 'the store (default: JWKS_STORE, else files)')
  .option(
    '--keys-directory <folder>',
    'the folder of the file store (default: JWKS_KEYS_DIRECTORY, else ./keys)',
  )
  .option('--dotenv <file>', 'the file of variables (default: .env)')
  .option('--json', 'print JSON')
  .configureHelp({ showGlobalOptions: true })
  .configureOutput({ outputError: () => undefined })
  .addHelpText(
    'after',
    '\nExit codes: 0 done, 1 the answer is no, 2 bad command or settings, 3 the store or a change failed.',
  )
  .exitOverride();

/** A command gets the session, then its arguments, then its flags. */
type Run = (session: Session, ...input: never[]) => Promise<Result>;

function command(usage: string, description: string, run: Run): Command {
  const added = program.command(usage).description(description);
  return added.action(async () => {
    const flags = added.optsWithGlobals<Flags>();
    session = new Session(flags);
    try {
      const { json, lines, isNo, isValue } = await run(
        session,
        ...([...(added.processedArgs as unknown[]), flags] as never[]),
      );
      session.states.checkUsed();
      const dryRun = flags.dryRun ? ['Dry run: nothing was written.'] : [];
      const error = [...session.failures].join(' ') || undefined;
      if (flags.json) {
        const store = session.storeName;
        print(jsonLines({ ...(json as object), error, store, dryRun: flags.dryRun }));
      } else {
        print(lines);
        print([...storeLines(), ...dryRun], isValue ? process.stderr : process.stdout);
        if (error) print([[['red', error]]], process.stderr);
      }
      process.exitCode = error ? EXIT.failure : isNo ? EXIT.no : 0;
    } finally {
      await session.close();
    }
  });
}

function writing(usage: string, description: string, run: Run): Command {
  return command(usage, description, run)
    .option('--dry-run', 'show what would happen, and write nothing')
    .option('--reason <text>', 'why, for the history');
}

command(
  'init',
  'make a master key and print the code for a new app; asks unless given flags',
  (_session, flags) => init(flags),
)
  .option('--algorithm <name>', 'the signing algorithm (default: EdDSA)')
  .option('--alerts <list>', 'any of slack,sentry,webhook, or none');
command('status [ring]', 'show each ring, its keys and its next rotation', status)
  .option('--check', 'exit with 1 if a rotation is overdue')
  .option('--all', 'show every dead key');
writing(
  'rotate [ring]',
  `sign with the next key from now on (default ring: ${SIGNING_RING})`,
  rotate,
)
  .option('--all', 'rotate every ring but that of the blind indexes')
  .option('--if-due', 'rotate only what is due; every ring unless one is named');
writing('revoke [kid]', "refuse a key's tokens for good, and replace it if it signs", revoke)
  .option('--all', "revoke every signing key and secret, every tenant's too")
  .option('--ring <name>', 'only in this ring')
  .option('-y, --yes', 'do not ask');
writing(
  'destroy <kid>',
  'destroy an earlier data key, and so all that it encrypted',
  destroy,
).option('-y, --yes', 'do not ask');
writing('forget <ring>', 'go on without a ring that the store has lost', forget).option(
  '-y, --yes',
  'do not ask',
);
writing(
  'rollback [ring]',
  'sign with the previous key again; tokens from both stay valid',
  rollback,
);
command('history [ring]', 'show what happened to each key, when, why and from which host', history);
command(
  'inspect [token]',
  'decode a token, or standard input, and say why it passes or fails',
  inspect,
)
  .option('--ring <name>', 'try only this ring')
  .option('--issuer <iss>', 'the issuer to require (default: JWKS_ISSUER)')
  .option('--audience <aud>', 'the audience to require (default: JWKS_AUDIENCE)');
command('sign [claims]', 'sign a test token, with claims as JSON', sign)
  .option('--ring <name>', `the ring to sign with (default: ${SIGNING_RING})`)
  .option('--subject <sub>', 'the subject')
  .option('--expires-in <duration>', 'the life of the token (default: 15m)')
  .option('--issuer <iss>', 'the issuer (default: JWKS_ISSUER)')
  .option('--audience <aud>', 'the audience (default: JWKS_AUDIENCE)');
command('generate', 'print a new master key, secret or key pair', (_session, kind, flags) =>
  generate(kind, flags),
)
  .addArgument(new Argument('<kind>').choices(['master-key', 'secret', 'key-pair']))
  .option('--algorithm <name>', 'for a key pair (default: EdDSA)')
  .option('--shares <count>', 'split a master key into this many shares')
  .option('--threshold <count>', 'how many shares make the key')
  .option('--modulus-length <bits>', 'for an RSA key pair (default: 2048)')
  .addOption(
    new Option('--format <format>', 'for a key pair (default: pem)').choices(['pem', 'jwk']),
  );
writing(
  'import <file>',
  'add an existing key to the signing ring; "-" reads standard input',
  importKey,
)
  .option('--kid <kid>', "the key's id")
  .option('--algorithm <name>', "the key's algorithm; HS256 for a secret")
  .option('--verify-until <date>', 'when it stops verifying (default: after the retention)')
  .option('--sign', 'sign with it until the next rotation')
  .option('--passphrase-file <file>', 'for an encrypted PEM');
writing('purge', 'delete the files of dead keys, and keep their records', purge);
writing('reseal', 'seal every ring under the first master key', reseal).option(
  '--trust-unsealed',
  'also seal rings that have had no master key',
);
writing('copy', 'copy every ring and the shared state to another store', copy)
  .requiredOption('--to <store>', "the other store's URL")
  .option('--merge', 'copy even to a store that has other keys, logins or tokenized values');
command(
  'doctor [url]',
  'check the settings, permissions and store, and the JWKS served at a URL',
  doctor,
);

/** The commands that work on no ring, or on what only the app's own rings have. */
const WITHOUT_TENANTS = ['init', 'generate', 'import'];
for (const each of program.commands.filter((one) => !WITHOUT_TENANTS.includes(one.name()))) {
  // A purge always covers every tenant.
  if (each.name() !== 'purge') each.option('--tenant <id>', "work on this tenant's rings alone");
  each.option(
    '--state <url>',
    'the store of the shared state, or of the tenants, if it has its own',
  );
}

function exitCodeOf(error: unknown): number {
  if (error instanceof Refusal) return error.exitCode;
  if (error instanceof CommanderError) return error.exitCode && EXIT.usage;
  return error instanceof OptionError || error instanceof RangeError || error instanceof TypeError
    ? EXIT.usage
    : EXIT.failure;
}

/** A token, URL or key that is typed in the wrong place would be quoted back. */
function withoutSlips(message: string): string {
  return message
    .replace(/eyJ[\w-]+\.[\w-]+\.[\w-]*/g, '<token>')
    .replace(/(:\/\/[^\s:/"']*:)[^\s"']*@/g, '$1<password>@')
    .replace(/(unknown option '[\w-]*)[^\w'-].*'/s, "$1'");
}

// A reader such as `head` may leave early.
process.stdout.on('error', () => undefined);

program.parseAsync().catch((error: unknown) => {
  const failures = [...(session?.failures ?? [])];
  process.exitCode = failures.length > 0 ? EXIT.failure : exitCodeOf(error);
  if (error instanceof CommanderError && /^commander\.(help|version)/.test(error.code)) return;
  const message = withoutSlips([messageOf(error), ...failures].join(' '));
  if (process.argv.includes('--json')) {
    print(jsonLines({ error: message, store: session?.storeName }));
  } else {
    print(
      error instanceof CommanderError ? message.split('\n') : [[['red', message]], ...storeLines()],
      process.stderr,
    );
  }
});
