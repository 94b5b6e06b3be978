# ArtifactAPI's spellings. Each value is unique, which is how it is found under the key that `larder check` prints.
s3: { endpoint: 's3.test:9000', secure: true, bucket: artifacts, access_key: access, secret_key: secret }
database: { url: 'postgresql://database.test/artifacts' }
log: { level: critical }
remotes:
  files:
    base_url: https://files.test
    immutable_patterns: ['\.tar\.gz$']
    mutable_patterns: ['/latest$']
    check_mutable_updates: true
    repositories: [owner/project]
    cache: { immutable_ttl: 9d, mutable_ttl: 17m }
  releases:
    base_url: https://releases.test
    repositories:
      owner/project: { immutable_patterns: ['\.zip$'] }
locals:
  uploads: { description: Uploads, cache: { immutable_ttl: 0 } }
virtuals:
  all: { members: [uploads, files] }
