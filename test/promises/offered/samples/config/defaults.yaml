# Sets as little as it can, to show the defaults. config.js names those that are held.
storage:
  s3: { endpoint: 'https://s3.test' }
auth:
  users:
    alice: { password: password }
remotes:
  files: { base_url: 'https://files.test' }
  hub: { package: docker, base_url: 'https://registry-1.docker.io' }
