# An example. Every setting is optional; docs/settings.md lists them all.
# Check a file with: rightsize check --config rightsize.yaml

sources:
  # /img/a.jpg is the file a.jpg in this folder. A relative path starts at this file.
  - from: /srv/images
  # /img/blog/a.jpg is https://blog.example.com/uploads/a.jpg.
  - at: /blog
    from: https://blog.example.com/uploads
  # /img/shop/a.jpg is the key products/a.jpg. Credentials come from the usual AWS chain.
  - at: /shop
    from: s3://example-shop/products
    region: eu-west-1

# Together these bound the number of variants that anyone can ask for.
width:
  allowed: [160, 320, 640, 960, 1280, 1920]
parameters:
  allowed: [w, dpr, f, v]

cache:
  memory: 512MB
  disk: 20GB
