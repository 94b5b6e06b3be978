larder:
  mode: sidecar
  config:
    remotes:
      npm-public: { package: npm, base_url: 'https://registry.yarnpkg.com' }
