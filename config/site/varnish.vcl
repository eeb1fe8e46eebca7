# Varnish in front of "rightsize serve http://127.0.0.1:3000 --site". Give Rightsize "trustedProxies: [loopback]".
# It caches nothing. Varnish closes a WebSocket that is silent for pipe_timeout, which is a parameter of varnishd.
vcl 4.1;

import std;

backend rightsize {
  .host = "127.0.0.1";
  .port = "8080";
  .connect_timeout = 1s;
  # A frozen Rightsize takes connections, and a healthy one may wait for the site, so its health is asked apart.
  .probe = {
    .url = "/_rightsize/healthz";
    .interval = 0.5s;
    .timeout = 1s;
    .window = 1;
    .threshold = 1;
    .initial = 1;
  }
}

# The fallback. While Rightsize is down or frozen, visitors go straight to the site, originals and all.
# If that must not be, put Rightsize's address here too.
backend site {
  .host = "127.0.0.1:3000";
}

sub vcl_recv {
  set req.http.X-Forwarded-Host = req.http.Host;
  unset req.http.Forwarded;
  # Whatever ends TLS in front of Varnish must set this.
  if (!req.http.X-Forwarded-Proto) {
    set req.http.X-Forwarded-Proto = "http";
  }

  if (req.url ~ "^/_rightsize/_/client\.js(\?|$)" || (std.healthy(rightsize) && req.restarts == 0)) {
    set req.backend_hint = rightsize;
  } else {
    set req.backend_hint = site;
  }

  if (req.http.Upgrade ~ "(?i)websocket") {
    return (pipe);
  }
  return (pass);
}

sub vcl_pipe {
  set bereq.http.Upgrade = req.http.Upgrade;
  set bereq.http.Connection = req.http.Connection;
}

sub vcl_backend_fetch {
  if (bereq.url ~ "^/_rightsize/_/client\.js(\?|$)") {
    # A page that a browser has kept still names this script, and does not paint until it has one.
    set bereq.first_byte_timeout = 1s;
  } else {
    # For long polls and event streams.
    set bereq.first_byte_timeout = 1h;
    set bereq.between_bytes_timeout = 1h;
  }
}

# Rightsize is down or frozen, which goes on to vcl_synth as a 503. Its own errors are answers, and do not come here.
sub vcl_backend_error {
  if (bereq.backend == rightsize) {
    return (abandon);
  }
}

sub vcl_synth {
  if (resp.status == 503 && req.url ~ "^/_rightsize/_/client\.js(\?|$)") {
    set resp.status = 200;
    set resp.http.Content-Type = "text/javascript";
    set resp.http.Cache-Control = "no-store";
    set resp.http.Access-Control-Allow-Origin = "*";
    return (deliver);
  }

  # The request may have reached the site already, so only a GET or a HEAD is repeated.
  if (resp.status == 503 && req.restarts == 0 && (req.method == "GET" || req.method == "HEAD")) {
    return (restart);
  }
}
