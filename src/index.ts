export {
  createServer,
  fastifyPlugin,
  middleware,
  type RightsizeMiddleware,
  type RightsizeOptions,
  type RightsizeServer,
} from './app/exports.js';
