# Varnish as a cache for Rightsize. Add your own site as another backend, for the paths outside /img/.
vcl 4.1;

backend rightsize {
  .host = "127.0.0.1";
  .port = "8080";
}

sub vcl_recv {
  if (req.url !~ "^/img/") {
    return (synth(404));
  }
  set req.backend_hint = rightsize;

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

sub vcl_backend_response {
  # An expired draft is revalidated, which also counts towards its refining.
  set beresp.keep = 1d;
}

sub vcl_deliver {
  if (obj.hits > 0) {
    set resp.http.X-Cache = "HIT";
  } else {
    set resp.http.X-Cache = "MISS";
  }
}
