// An ESLint rule for the imports in lib/. Unlike the usual plugins, it counts those of types too.
import { readFileSync, statSync } from 'node:fs';
import { posix, relative, sep } from 'node:path';
import ts from 'typescript';

/** A file imports only from its own layer and those after it. */
const LAYERS = [
  'lib/index.ts',
  'lib/cli/',
  'lib/integrations/',
  'lib/features/',
  'lib/nest/',
  'lib/stores/',
  'lib/core/keyring.ts',
  'lib/core/options/',
  'lib/core/issuers/',
  'lib/core/tokens/',
  'lib/core/replica/',
  'lib/core/ring/',
  'lib/core/keys/',
  'lib/core/common/',
];

/** These run where Nest is not installed, so nothing that they reach may import it. */
const WITHOUT_NEST = /^lib\/(cli|integrations\/lambda|stores|core)\//;

/** All that the core may import from outside: no Nest, driver or SDK. */
const CORE_PACKAGES =
  /^(node:.+|croner|fastest-levenshtein|lru-cache|ms|@noble\/post-quantum\/.+|shamir-secret-sharing)$/;

const layerOf = (file) => LAYERS.findIndex((layer) => file.startsWith(layer));

function specifierOf(node) {
  if (ts.isImportTypeNode(node)) return node.argument.literal;
  const isImportCall =
    ts.isCallExpression(node) && node.expression.kind === ts.SyntaxKind.ImportKeyword;
  return isImportCall ? node.arguments[0] : node.moduleSpecifier;
}

/** Each import's place in the text, and its target: a path from the root, or a package. */
function importsIn(file, text) {
  const found = [];
  const visit = (node) => {
    const { text: name, end } = specifierOf(node) ?? {};
    if (name?.startsWith('.')) {
      found.push({
        end,
        target: posix.join(file, '..', name).replace(/\.js$/, '.ts'),
        isOurs: true,
      });
    } else if (name) {
      found.push({ end, target: name, isOurs: name.startsWith('nestjs-jwks-rotation') });
    }
    ts.forEachChild(node, visit);
  };
  visit(ts.createSourceFile(file, text, ts.ScriptTarget.Latest));
  return found;
}

const known = new Map();

function targetsOf(file) {
  const changedAt = file.startsWith('lib/') && statSync(file, { throwIfNoEntry: false })?.mtimeMs;
  if (!changedAt) return [];
  if (known.get(file)?.changedAt !== changedAt) {
    const targets = importsIn(file, readFileSync(file, 'utf8')).map(({ target }) => target);
    known.set(file, { changedAt, targets });
  }
  return known.get(file).targets;
}

/** The shortest chain of imports from `start` to a goal, as text. */
function chainTo(start, isGoal) {
  const chains = new Map([[start, start]]);
  for (const [file, chain] of chains) {
    if (isGoal(file)) return chain;
    for (const next of targetsOf(file)) {
      if (!chains.has(next)) chains.set(next, `${chain} → ${next}`);
    }
  }
  return undefined;
}

function problemOf(file, { target, isOurs }) {
  if (isOurs && layerOf(target) < layerOf(file)) {
    return `Imports point only down the layers, and ${target} is above ${LAYERS[layerOf(file)]}.`;
  }
  if (file.startsWith('lib/core/') && !isOurs && !CORE_PACKAGES.test(target)) {
    return `The core imports no Nest, driver or SDK. Have it handed what it needs of ${target}.`;
  }
  const cycle = chainTo(target, (reached) => reached === file);
  if (cycle) return `This import makes a cycle: ${cycle}.`;
  const nest = WITHOUT_NEST.test(file) && chainTo(target, (name) => name.startsWith('@nestjs/'));
  return nest && `This file runs without Nest, and reaches it: ${nest}.`;
}

export default {
  create: (context) => ({
    Program(node) {
      const { cwd, filename, sourceCode } = context;
      const file = relative(cwd, filename).replaceAll(sep, '/');
      if (layerOf(file) < 0) {
        context.report({ node, message: `This file is in no layer. Use: ${LAYERS.join(' ')}` });
      }
      for (const found of importsIn(file, sourceCode.text)) {
        const message = problemOf(file, found);
        if (message) context.report({ loc: sourceCode.getLocFromIndex(found.end), message });
      }
    },
  }),
};
