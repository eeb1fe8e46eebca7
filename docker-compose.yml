# A sample site behind nginx, with /img/* routed to Rightsize: docker compose up, then open http://localhost:8080
services:
  rightsize:
    build: .
    restart: unless-stopped
    # A stop takes up to 27 s: shutdown.delay, shutdown.timeout, and 5 s to write the caches.
    stop_grace_period: 30s
    environment:
      RIGHTSIZE_LAYOUT_LEARN: 'true'
      # nginx's address, so that each visitor has a limit of their own.
      RIGHTSIZE_TRUSTED_PROXIES: uniquelocal
    # With no source it serves its own sample images. For yours, uncomment both lines, and nginx's below.
    # command: ['serve', '/images']
    volumes:
      - cache:/var/cache/rightsize
      # - ./my-images:/images:ro

  nginx:
    image: nginx:stable-alpine
    restart: unless-stopped
    # It stops first, and waits for the answers in progress.
    stop_grace_period: 30s
    depends_on:
      rightsize:
        condition: service_healthy
    ports:
      - '127.0.0.1:8080:80'
    volumes:
      - ./config/compose/nginx.conf:/etc/nginx/conf.d/default.conf:ro
      - ./config/compose/site:/usr/share/nginx/html:ro
      # For the fallback, which is off until you turn it on in nginx.conf. The samples are in the cache's volume.
      - cache:/srv/rightsize/cache:ro
      # - ./my-images:/srv/rightsize/images:ro

volumes:
  cache:
