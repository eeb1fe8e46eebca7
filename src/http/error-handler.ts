import type { FastifyReply, FastifyRequest } from 'fastify';

import { redactTarget } from '../config/secrets.js';
import { type Mount, mountOf } from '../dialects/mounts.js';
import { codeOf, Problem } from '../errors.js';
import type { Counters } from './counters.js';
import type { ResponseWriter } from './response-writer.js';

type ErrorHandler = (error: unknown, request: FastifyRequest, reply: FastifyReply) => void;

export function asProblem(error: unknown): Problem {
  if (codeOf(error) === 'FST_ERR_BAD_URL')
    return new Problem('bad_path', 'The path is not percent-encoded UTF-8.');
  const isClients = error instanceof Error && 'statusCode' in error && Number(error.statusCode) < 500;
  return Problem.from(error, isClients ? 'bad_request' : 'internal');
}

/** The one way in which anything that is thrown becomes an answer, a line in the log and a count. `passOn` may let an app answer instead. */
export function errorHandler(
  mounts: readonly Mount[],
  writer: ResponseWriter,
  counters: Counters,
  passOn: (reply: FastifyReply, problem: Problem) => boolean,
): ErrorHandler {
  return (error, request, reply) => {
    const problem = asProblem(error);
    const { code, status, cause } = problem;
    reply.hijack();
    // The source cache warns of an origin's faults, once and not for each request.
    const level = code === 'internal' ? 'error' : status === 500 ? 'warn' : 'debug';
    request.log[level]({ code, path: redactTarget(request.url), err: cause }, problem.message);
    if (passOn(reply, problem)) return;
    if (mountOf(mounts, request.url)) counters.countProblem(request.raw, problem);
    if (reply.raw.headersSent) reply.raw.destroy();
    else writer.problem(request.raw, reply.raw, problem, { 'x-request-id': request.id });
  };
}
