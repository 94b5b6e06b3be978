auth:
  anonymous: read
limits:
  spool_size: 2048MiB
remotes:
  almalinux-rpm:
    base_url: https://repo.almalinux.org/almalinux
    package: rpm
  alpine-apk:
    base_url: https://dl-cdn.alpinelinux.org/alpine
    package: alpine
  dockerhub:
    base_url: https://registry-1.docker.io
    default: true
    package: docker
  epel-rpm:
    base_url: https://dl.fedoraproject.org/pub/epel
    package: rpm
  ghcr:
    base_url: https://ghcr.io
    package: docker
  k8s:
    base_url: https://registry.k8s.io
    package: docker
  maven-central:
    base_url: https://repo.maven.apache.org/maven2
    package: maven
  npm-public:
    base_url: https://registry.yarnpkg.com
    package: npm
  quay:
    base_url: https://quay.io
    package: docker
server:
  shutdown_timeout: 300
storage:
  max_cache_size: 2560MiB
  path: /var/lib/larder/data
