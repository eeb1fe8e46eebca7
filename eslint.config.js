import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';

/** A request flows down this list: each folder may import only from those after it. */
const LAYERS = [
  'cli',
  'audit',
  'site',
  'http',
  'learning',
  'variants',
  'source-cache',
  'queues',
  'refine',
  'cache',
  'sources',
  'imaging',
  'dialects',
  'plan',
  'visitor',
  'config',
  'browser',
  'markup',
];

/** @param {string} layer */
function importRules(layer) {
  const above = LAYERS.slice(0, LAYERS.indexOf(layer));
  const patterns = [];
  if (above.length > 0) {
    patterns.push({
      regex: `^(\\.\\./)+(${above.join('|')})/`,
      message: `${layer}/ may import only from the folders below it.`,
    });
  }
  if (layer !== 'imaging') patterns.push({ regex: '^sharp$', message: 'Only imaging/ uses sharp.' });
  if (layer !== 'http')
    patterns.push({ regex: '^(fastify|@fastify/(?!send$))', message: 'Only http/ knows Fastify.' });
  if (layer === 'markup')
    patterns.push({
      regex: '^(?!\\./|@noble/hashes/)',
      message: 'markup/ runs anywhere, so it imports only what the build bundles.',
    });
  return { files: [`src/${layer}/**`], rules: { 'no-restricted-imports': ['error', { patterns }] } };
}

export default defineConfig(
  { ignores: ['dist', '.tap', 'bench/results'] },
  js.configs.recommended,
  typescript.configs.strictTypeChecked,
  typescript.configs.stylisticTypeChecked,
  {
    languageOptions: {
      globals: globals.node,
      parserOptions: {
        project: ['tsconfig.lint.json', 'src/refine/metric/assembly/tsconfig.json'],
        tsconfigRootDir: import.meta.dirname,
      },
    },
    rules: {
      '@typescript-eslint/consistent-type-imports': 'error',
      '@typescript-eslint/restrict-template-expressions': [
        'error',
        { allowNumber: true, allowBoolean: true },
      ],
      eqeqeq: 'error',
    },
  },
  {
    files: ['src/**/*.ts', 'bench/**/*.ts', 'fuzz/**/*.ts'],
    rules: { '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }] },
  },
  {
    // These import the benchmark's own packages, whose types are absent until it has been run.
    files: ['bench/peers/**', 'bench/apps/*/**'],
    extends: [typescript.configs.disableTypeChecked],
  },
  {
    // An example that Node must load with --require.
    files: ['config/*.cjs'],
    extends: [typescript.configs.disableTypeChecked],
    rules: { '@typescript-eslint/no-require-imports': 'off' },
  },
  {
    // AssemblyScript: to TypeScript its number types are all one, but there a cast converts and `<T>` is its syntax.
    files: ['src/refine/metric/assembly/**'],
    rules: {
      '@typescript-eslint/consistent-type-assertions': ['error', { assertionStyle: 'angle-bracket' }],
      '@typescript-eslint/no-unnecessary-type-assertion': 'off',
    },
  },
  LAYERS.map(importRules),
  {
    // It bundles the server's own pure decisions, so that both give an image the same sizes.
    files: ['src/browser/slots.ts'],
    rules: { 'no-restricted-imports': 'off' },
  },
);
