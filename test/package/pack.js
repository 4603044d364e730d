// Jest's global set-up: packs the working tree once, for every test of the tarball.
import { execSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

export default function pack() {
  const root = (process.env.PACKED_IN = mkdtempSync(join(tmpdir(), 'jwks-consumers-')));
  process.on('exit', () => rmSync(root, { recursive: true, force: true }));
  // A repository of the working tree, so that packing never rebuilds the dist/ that tests use.
  execSync(
    `repository=$PACKED_IN/repository && mkdir "$repository"
     git ls-files -co --exclude-standard | tar c --ignore-failed-read -T - | tar x -C "$repository"
     cd "$repository" && git init -q && git add . && git -c user.name=test -c user.email=test@example.com commit -qm test
     ln -s "$OLDPWD/node_modules" . && npm pack && mv *.tgz ../package.tgz`,
    { shell: 'bash', stdio: 'pipe' },
  );
}
