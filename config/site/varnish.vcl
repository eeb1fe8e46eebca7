# Varnish in front of "rightsize serve http://127.0.0.1:3000 --site". Give Rightsize "trustedProxies: [loopback]".
# It caches nothing. Varnish closes a WebSocket that is silent for pipe_timeout, which is a parameter of varnishd.
# Put your own VCL after this.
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
  # Once this has failed, nobody waits for that second. It fails from the start of a graceful stop, so nothing is on
  # its way when the port closes.
  .probe = {
    .url = "/_rightsize/readyz";
    .interval = 0.5s;
    .timeout = 1s;
    .window = 1;
    .threshold = 1;
    .initial = 1;
  }
}

# The fallback. While Rightsize is down, frozen or stopping, visitors go straight to the site.
# To turn it off, put Rightsize's address here too.
backend site {
  .host = "127.0.0.1:3000";
}

# Name here whatever stands in front of Varnish, as to end TLS. It must set X-Forwarded-For and X-Forwarded-Proto.
# One that speaks the PROXY protocol needs no entry.
acl front {
  # "127.0.0.1";
}

# What a visitor claims in these is replaced.
sub rightsize_forwarded {
  if (client.ip ~ front) {
    # Varnish has added the front's address after the visitor's.
    set bereq.http.X-Real-IP = regsub(bereq.http.X-Forwarded-For, "^(?:.*,)?\s*([^,\s]+)\s*,[^,]*$", "\1");
  } else {
    set bereq.http.X-Real-IP = client.ip;
    set bereq.http.X-Forwarded-Proto = "http";
    if (std.port(server.ip) == 443) {
      set bereq.http.X-Forwarded-Proto = "https";
    }
  }
  set bereq.http.X-Forwarded-For = bereq.http.X-Real-IP;
  set bereq.http.X-Forwarded-Host = bereq.http.Host;
  unset bereq.http.X-Forwarded-Port;
  unset bereq.http.X-Forwarded-Prefix;
  unset bereq.http.Forwarded;
  unset bereq.http.Proxy-Authorization;
}

# Varnish 7 runs this after every vcl_recv. A return from vcl_recv itself would skip the guards in yours.
sub vcl_builtin_recv {
  set req.backend_hint = rightsize;
  if (req.http.Upgrade ~ "(?i)^websocket$") {
    return (pipe);
  }
  return (pass);
}

sub vcl_pipe {
  call rightsize_forwarded;
  if (bereq.backend == rightsize && !std.healthy(health) && bereq.url !~ "^/_rightsize/") {
    set bereq.backend = site;
  }
  # If the upgrade is refused, the connection must close: further requests on it would pass no rule here.
  if (req.http.Upgrade ~ "(?i)^websocket$") {
    set bereq.http.Upgrade = req.http.Upgrade;
    set bereq.http.Connection = "Upgrade, close";
  }
}

sub vcl_backend_fetch {
  call rightsize_forwarded;
  # For long polls and event streams.
  set bereq.first_byte_timeout = 1h;
  set bereq.between_bytes_timeout = 1h;

  if (bereq.backend == rightsize && bereq.retries == 0) {
    if (bereq.url ~ "^/_rightsize/") {
      # Rightsize's own routes never go to the site. It still answers them while it is stopping.
      if (!std.healthy(health) || bereq.url ~ "^/_rightsize/_/client\.js(\?|$)") {
        set bereq.first_byte_timeout = 1s;
      }
    } else if (!std.healthy(health)) {
      set bereq.backend = site;
    } else if (bereq.method == "GET" || bereq.method == "HEAD") {
      # These begin as a health check, and are then tried again. Others would lose their body on the way.
      set bereq.backend = health;
      set bereq.method = "HEAD";
      set bereq.url = "/_rightsize/readyz";
      set bereq.first_byte_timeout = 1s;
      unset bereq.body;
    }
  }
}

sub vcl_backend_response {
  if (bereq.backend == health) {
    std.rollback(bereq);
    set bereq.backend = site;
    if (beresp.status == 200) {
      set bereq.backend = rightsize;
    }
    return (retry);
  }
}

sub vcl_backend_error {
  if (bereq.backend == health) {
    std.rollback(bereq);
    set bereq.backend = site;
    return (retry);
  }

  # A page that a browser has kept still names this script, and does not finish loading until it has one.
  if (bereq.url ~ "^/_rightsize/_/client\.js(\?|$)") {
    set beresp.status = 200;
    set beresp.http.Content-Type = "text/javascript";
    set beresp.http.Cache-Control = "no-store";
    set beresp.http.Access-Control-Allow-Origin = "*";
    return (deliver);
  }
}
