import type { FastifyReply, FastifyRequest } from 'fastify';

import { codeOf, Problem } from '../errors.js';
import type { Guest } from './guest.js';
import type { Pictures } from './pictures.js';
import type { Sender } from './send.js';
import type { Tally } from './tally.js';

type Refuse = (error: unknown, request: FastifyRequest, reply: FastifyReply) => void;

function asProblem(error: unknown): Problem {
  if (codeOf(error) === 'FST_ERR_BAD_URL')
    return new Problem('bad_path', 'The path is not percent-encoded UTF-8.');
  const isClients = error instanceof Error && 'statusCode' in error && Number(error.statusCode) < 500;
  return Problem.from(error, isClients ? 'bad_request' : 'internal');
}

/** The one way in which anything that is thrown becomes an answer, a line in the log and a count. */
export function refusals(pictures: Pictures, sender: Sender, tally: Tally, guest: Guest): Refuse {
  return (error, request, reply) => {
    const problem = asProblem(error);
    const { code, status, cause } = problem;
    reply.hijack();
    if (guest.handBack(request.raw, problem)) return;
    const level = code === 'internal' ? 'error' : status >= 500 && status !== 503 ? 'warn' : 'debug';
    // Queries are left out, a remote source's too, since they may hold a signature.
    request.log[level]({ code, path: request.url.split(/\?|%3F/i)[0], err: cause }, problem.message);
    if (pictures.doorOf(request.url)) tally.count('none', status);
    if (reply.raw.headersSent) reply.raw.destroy();
    else sender.problem(request.raw, reply.raw, problem, { 'x-request-id': request.id });
  };
}
