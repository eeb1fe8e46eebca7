# Varnish in front of "rightsize serve http://127.0.0.1:3000 --site". Give Rightsize "trustedProxies: [loopback]".
# It caches nothing. Varnish closes a WebSocket that is silent for pipe_timeout, which is a parameter of varnishd.
vcl 4.1;

import std;

backend rightsize {
  .host = "127.0.0.1";
  .port = "8080";
  .connect_timeout = 1s;
}

# A frozen Rightsize takes connections, and a healthy one may wait for the site, so its health is asked apart.
backend health {
  .host = "127.0.0.1";
  .port = "8080";
  .connect_timeout = 1s;
  .first_byte_timeout = 1s;
  # Once this has failed, nobody waits for that second.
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
  if (req.restarts == 0) {
    # These begin as a health check, and vcl_deliver sends them back here. Others would lose their body on the way.
    if (req.method == "GET" || req.method == "HEAD") {
      set req.backend_hint = health;
      return (pass);
    } else if (std.healthy(health)) {
      set req.backend_hint = rightsize;
    } else {
      set req.backend_hint = site;
    }
  }

  set req.http.X-Forwarded-Host = req.http.Host;
  unset req.http.Forwarded;
  # Whatever ends TLS in front of Varnish must set this.
  if (!req.http.X-Forwarded-Proto) {
    set req.http.X-Forwarded-Proto = "http";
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
  if (bereq.backend == health) {
    set bereq.method = "HEAD";
    set bereq.url = "/_rightsize/healthz";
    unset bereq.body;
  } else {
    # For long polls and event streams.
    set bereq.first_byte_timeout = 1h;
    set bereq.between_bytes_timeout = 1h;
  }
}

sub vcl_deliver {
  if (req.backend_hint == health) {
    if (resp.status != 503) {
      set req.backend_hint = rightsize;
    } else if (req.url ~ "^/_rightsize/_/client\.js(\?|$)") {
      return (synth(200));
    } else {
      set req.backend_hint = site;
    }
    return (restart);
  }
}

# A page that a browser has kept still names that script, and does not finish loading until it has one.
sub vcl_synth {
  if (req.url ~ "^/_rightsize/_/client\.js(\?|$)") {
    set resp.http.Content-Type = "text/javascript";
    set resp.http.Cache-Control = "no-store";
    set resp.http.Access-Control-Allow-Origin = "*";
    return (deliver);
  }
}
