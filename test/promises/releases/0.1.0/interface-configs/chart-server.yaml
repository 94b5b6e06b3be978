auth:
  policy_file: policy.cedar
  users:
    alice:
      password: ${PASSPHRASE}
database:
  url: unused
gc:
  interval: 6h
limits:
  fills: 21
locals:
  uploads:
    description: Uploads
log:
  level: debug
rate_limit:
  anonymous: 11
remotes:
  files:
    base_url: https://files.test
server:
  shutdown_timeout: 100
  tls:
    cert_file: /etc/larder-tls/tls.crt
    key_file: /etc/larder-tls/tls.key
  trusted_proxies:
    - 10.0.0.0/8
storage:
  max_cache_size: 61440MiB
  path: /var/lib/larder/data
virtuals:
  all:
    members:
      - uploads
      - files
