// Runs one project of jest.config.js. Further arguments go to Jest.
import { spawnSync } from 'node:child_process';

process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';

const [project, ...rest] = process.argv.slice(2);
const node = [
  '--experimental-vm-modules',
  '--disable-warning=ExperimentalWarning',
  '--max-semi-space-size=64',
];
const jest = ['node_modules/jest/bin/jest.js', ...rest, '--selectProjects', project];
process.exitCode =
  spawnSync(process.execPath, [...node, ...jest], { stdio: 'inherit' }).status ?? 1;
