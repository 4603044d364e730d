// Runs one project of jest.config.js. Further arguments go to Jest.
import { execSync, spawnSync } from 'node:child_process';

process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';

const [project, ...rest] = process.argv.slice(2);
// A whole suite has tests that compile against the declarations. A single file should start at once.
const types = rest.some((word) => !word.startsWith('-')) ? '' : '--types';
execSync(`node scripts/ready.js ${types}`, { stdio: 'inherit' });

const node = ['--experimental-vm-modules', '--disable-warning=ExperimentalWarning'];
const jest = ['node_modules/jest/bin/jest.js', ...rest, '--selectProjects', project];
process.exitCode =
  spawnSync(process.execPath, [...node, ...jest], { stdio: 'inherit' }).status ?? 1;
