# Varnish as a cache for Rightsize. Send the paths outside /img/ to your own site, in place of the 404.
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

# Your site's own server. While Rightsize is down or frozen, it is asked for /img/a.jpg.
backend site {
  .host = "127.0.0.1:3000";
}

sub vcl_recv {
  if (req.url !~ "^/img/") {
    return (synth(404));
  }

  # The fallback in vcl_synth comes back here. The query, cookies and conditions were meant for Rightsize.
  if (req.restarts > 0) {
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

  # The fallback. It sends originals to anyone: remove this block if signing or a watermark keeps yours private.
  if (resp.status == 503 && req.restarts == 0 && (req.method == "GET" || req.method == "HEAD")
    # Only an image's path, and none that a server might read as another file's or a script's.
    && req.url ~ "(?i)^/img/[^?]*\.(avif|gif|jpe?g|png|svg|webp)(\?|$)"
    && req.url !~ "(?i)^[^?]*(/\.|[\x5c;#]|%(25)*(0.|2[3ef]|3[bf]|5c)|\.[a-z%][^/?]*/)|[?&]f=json"
    # Only Rightsize can tell whether a URL has expired.
    && req.url !~ "(?i)[?&](e|%65)(x|%78)(p|%70)|(/|%2f)(e|%65)(x|%78)(p|%70)[^/?]*(:|%3a)") {
    return (restart);
  }
}

sub vcl_backend_response {
  # Rightsize is up, so now it is asked for the image.
  if (bereq.backend == rightsize && bereq.url == "/healthz") {
    std.rollback(bereq);
    return (retry);
  }

  if (bereq.url ~ "(?i)[?&](e|%65)(x|%78)(p|%70)|(/|%2f)(e|%65)(x|%78)(p|%70)[^/?]*(:|%3a)") {
    # A URL that expires (exp, imgix's expires or imgproxy's exp:, however it is escaped) is never served stale.
    set beresp.grace = 0s;
    set beresp.keep = 0s;
  } else {
    # An expired draft is revalidated, which also counts towards its refining.
    set beresp.keep = 1d;
  }
}

sub vcl_deliver {
  if (req.restarts > 0 && req.url ~ "^/img/") {
    # Nothing may keep an original under a resized image's URL.
    set resp.http.Cache-Control = "no-store";
    unset resp.http.CDN-Cache-Control;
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
