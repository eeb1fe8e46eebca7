// A module hook that puts a counter in each branch of the built code. Lines keep their numbers.
import type { LoadHook } from 'node:module';
import { crc32 } from 'node:zlib';

import ts from 'typescript';

import { COUNTER, SLOTS } from './coverage.js';

/** The states of the standard's tokenizer lead the fuzzer to the corners of HTML. */
const COUNTED = /\/dist\/lib\/.*\.js$|\/parse5\/dist\/tokenizer\/index\.js$/;

const { AmpersandAmpersandToken, BarBarToken, QuestionQuestionToken } = ts.SyntaxKind;
const SHORT_CIRCUITS = [AmpersandAmpersandToken, BarBarToken, QuestionQuestionToken];

/** The parts of a node that may or may not run. */
function branchesOf(node: ts.Node): (ts.Node | undefined)[] {
  if (ts.isIfStatement(node)) return [node.thenStatement, node.elseStatement];
  if (ts.isConditionalExpression(node)) return [node.whenTrue, node.whenFalse];
  if (ts.isBinaryExpression(node))
    return SHORT_CIRCUITS.includes(node.operatorToken.kind) ? [node.right] : [];
  if (ts.isIterationStatement(node, false)) return [node.statement];
  if (ts.isCatchClause(node)) return [node.block];
  return ts.isFunctionLike(node) && 'body' in node ? [node.body] : [];
}

function instrumented(code: string, name: string): string {
  const file = ts.createSourceFile(name, code, ts.ScriptTarget.Latest);
  let [result, copiedTo] = ['', 0];
  const insert = (at: number, text: string): void => {
    result += code.slice(copiedTo, at) + text;
    copiedTo = at;
  };
  const visit = (node: ts.Node, isBranch: boolean): void => {
    const start = node.getStart(file);
    const count = `${COUNTER}(${crc32(`${name} ${start}`) % SLOTS})`;
    const [open, close] = ts.isExpression(node) ? [`(${count},`, ')'] : [`{${count};`, '}'];
    if (isBranch && ts.isBlock(node)) insert(start + 1, `${count};`);
    else if (isBranch) insert(start, open);
    const branches = branchesOf(node);
    ts.forEachChild(node, (child) => {
      visit(child, branches.includes(child));
    });
    if (isBranch && !ts.isBlock(node)) insert(node.end, close);
  };
  visit(file, false);
  return result + code.slice(copiedTo);
}

export const load: LoadHook = async (url, context, next) => {
  const loaded = await next(url, context);
  const name = COUNTED.exec(url)?.[0];
  if (name === undefined || loaded.source === undefined) return loaded;
  const { source } = loaded;
  const code = typeof source === 'string' ? source : new TextDecoder().decode(source);
  return { ...loaded, source: instrumented(code, name) };
};
