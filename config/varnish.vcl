# Varnish as a cache for Rightsize. Send the paths outside /img/ to your own site, in place of the 404.
# Put your own VCL after this.
vcl 4.1;

import std;

backend rightsize {
  .host = "127.0.0.1";
  .port = "8080";
  .connect_timeout = 1s;
  # Once this has failed, nobody waits for the check in vcl_backend_fetch.
  .probe = {
    .url = "/healthz";
    .interval = 0.5s;
    .timeout = 1s;
    .window = 1;
    .threshold = 1;
    .initial = 1;
  }
}

# Your site's own server. Only the fallback, which is off, asks it for /img/a.jpg.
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
}

sub vcl_recv {
  # Only the fallback in vcl_synth may set this.
  if (req.restarts == 0) {
    unset req.http.Rightsize-Original;
  }
}

# Varnish 7 runs this after every vcl_recv. A return from vcl_recv itself would skip the guards in yours.
sub vcl_builtin_recv {
  if (req.url !~ "^/img/") {
    return (synth(404));
  }

  # The fallback comes back here. The query, cookies and conditions were meant for Rightsize.
  if (req.http.Rightsize-Original) {
    set req.backend_hint = site;
    set req.url = regsub(req.url, "\?.*", "");
    unset req.http.Cookie;
    unset req.http.Authorization;
    unset req.http.Range;
    unset req.http.If-Match;
    unset req.http.If-None-Match;
    unset req.http.If-Modified-Since;
    unset req.http.If-Unmodified-Since;
    return (pass);
  }
  set req.backend_hint = rightsize;

  # A date may be that of two variants, so a download that resumes by one gets the whole image.
  if (req.http.If-Range ~ "^[A-Za-z]" || (req.http.If-Unmodified-Since && !req.http.If-Match && !req.http.If-Range)) {
    unset req.http.Range;
  }
  # Varnish does not evaluate these.
  if (req.http.If-Match || req.http.If-Unmodified-Since) {
    return (pass);
  }

  # Other URLs depend on the visitor's screen and are private. If you rename width.param, add the name here.
  if ((req.method != "GET" && req.method != "HEAD") || req.url !~ "[?&]((w|h|style|preset)=[^&]|f=json)") {
    return (pass);
  }

  # Browsers spell Accept in many ways, and only these two facts matter.
  set req.http.X-Formats = "*/*";
  if (req.http.Accept ~ "(?i)image/webp(?!\w|\s*;\s*q\s*=\s*0(\.0*)?\s*(,|$))") {
    set req.http.X-Formats = "image/webp," + req.http.X-Formats;
  }
  if (req.http.Accept ~ "(?i)image/avif(?!\w|\s*;\s*q\s*=\s*0(\.0*)?\s*(,|$))") {
    set req.http.X-Formats = "image/avif," + req.http.X-Formats;
  }
  set req.http.Accept = req.http.X-Formats;
  unset req.http.X-Formats;

  # Cookies stay on the request: a preset may leave the width to them, and that answer says it is private.
  return (hash);
}

sub vcl_backend_fetch {
  if (bereq.url ~ "^/img/") {
    call rightsize_forwarded;
  }

  # Without `async`, a page does not paint until it has this script, so it gets an empty one sooner than wait.
  if (bereq.url ~ "^/img/_/client\.js(\?|$)") {
    set bereq.first_byte_timeout = 1s;
  } else if (bereq.backend == rightsize && bereq.retries == 0 && (bereq.method == "GET" || bereq.method == "HEAD")) {
    # A frozen Rightsize takes connections, and a healthy one may be slow over an image, so its health is asked first.
    set bereq.method = "HEAD";
    set bereq.url = "/healthz";
    unset bereq.body;
    set bereq.first_byte_timeout = 1s;
  } else if (bereq.backend == rightsize) {
    # Longer than limits.fetchTime and a usual encode together.
    set bereq.first_byte_timeout = 40s;
  }
}

# Rightsize is down or frozen, which goes on to vcl_synth as a 503. Its own errors are answers, and do not come here.
sub vcl_backend_error {
  if (bereq.backend == rightsize) {
    return (abandon);
  }
}

sub vcl_synth {
  if (resp.status == 503 && req.url ~ "^/img/_/client\.js(\?|$)") {
    set resp.status = 200;
    set resp.http.Content-Type = "text/javascript";
    set resp.http.Cache-Control = "no-store";
    set resp.http.Access-Control-Allow-Origin = "*";
    return (deliver);
  }

  if (resp.status == 503 && req.restarts == 0 && (req.method == "GET" || req.method == "HEAD")
    # Only an image's path, and none that a server might read as another file's or a script's.
    && req.url ~ "(?i)^/img/[^?]*\.(avif|gif|jpe?g|png|svg|webp)(\?|$)"
    && req.url !~ "(?i)^[^?]*(/\.|[\x5c;#]|%(25)*(0.|2[3ef]|3[bf]|5c)|\.[a-z%][^/?]*/)|[?&]f=json"
    # Only Rightsize can tell whether a URL has expired.
    && req.url !~ "(?i)[?&](e|%65)(x|%78)(p|%70)|(/|%2f)(e|%65)(x|%78)(p|%70)[^/?]*(:|%3a)") {
    # The fallback, which is off. While Rightsize is down it sends originals to anyone: with their GPS positions, and
    # with no signature or watermark. To turn it on, uncomment this line.
    # std.rollback(req); set req.http.Rightsize-Original = "1"; return (restart);
  }
}

sub vcl_backend_response {
  # Rightsize is up, so now it is asked for the image.
  if (bereq.backend == rightsize && bereq.url == "/healthz") {
    std.rollback(bereq);
    return (retry);
  }

  # Varnish does not hear of a purge, so it asks again after two seconds, with the ETag. It never sends an older copy,
  # which may have been purged. Browsers are still told the whole lifetime.
  if (bereq.backend == rightsize) {
    if (beresp.ttl > 2s) {
      set beresp.ttl = 2s;
    }
    set beresp.grace = 0s;
    set beresp.keep = 1h;
  }
}

sub vcl_deliver {
  if (req.http.Rightsize-Original) {
    # Nothing may keep an original under a resized image's URL.
    set resp.http.Cache-Control = "no-store";
    unset resp.http.CDN-Cache-Control;
    unset resp.http.Cloudflare-CDN-Cache-Control;
    unset resp.http.Surrogate-Control;
    unset resp.http.Expires;
    unset resp.http.Set-Cookie;
    # An SVG may hold scripts.
    set resp.http.Content-Security-Policy = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; font-src data:; sandbox";
  }
  if (obj.hits > 0) {
    set resp.http.X-Cache = "HIT";
  } else {
    set resp.http.X-Cache = "MISS";
  }
}
