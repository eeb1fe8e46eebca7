FROM node:24-slim AS build
WORKDIR /app
COPY package.json package-lock.json .npmrc ./
RUN npm ci --include=dev --ignore-scripts
COPY tsconfig.json ./
COPY scripts ./scripts
COPY src ./src
RUN npm run build && npm prune --omit=dev --ignore-scripts && mkdir cache

FROM node:24-slim
# An SVG's text needs fonts. Liberation stands in for Arial, Times New Roman and Courier, and DejaVu for the rest.
RUN apt-get update && apt-get install -y --no-install-recommends fontconfig-config fonts-dejavu-core fonts-liberation && rm -rf /var/lib/apt/lists/*
WORKDIR /app
ENV NODE_ENV=production RIGHTSIZE_HOST=0.0.0.0 RIGHTSIZE_CACHE_DIR=/var/cache/rightsize
COPY --from=build /app/package.json ./
COPY --from=build /app/node_modules ./node_modules
COPY --from=build /app/dist ./dist
COPY --from=build --chown=node:node /app/cache /var/cache/rightsize
USER node
VOLUME /var/cache/rightsize
EXPOSE 8080
# The server writes its health route's URL there, since a flag or a settings file may move it. Even a read-only container can write to /dev/shm.
ENV HEALTH_URL_FILE=/dev/shm/rightsize-health-url
HEALTHCHECK --interval=15s --timeout=5s --start-period=10s CMD ["node", "-e", "http.get(fs.readFileSync(process.env.HEALTH_URL_FILE, 'utf8'), ({ statusCode }) => process.exit(statusCode === 200 ? 0 : 1))"]
ENTRYPOINT ["node", "dist/cli.js"]
CMD ["serve"]
