# Served when `config` names no repository. They are not in values.yaml, where Helm would merge them into yours.
dockerhub: { package: docker, base_url: 'https://registry-1.docker.io', default: true }
ghcr: { package: docker, base_url: 'https://ghcr.io' }
quay: { package: docker, base_url: 'https://quay.io' }
k8s: { package: docker, base_url: 'https://registry.k8s.io' }
alpine-apk: { package: alpine, base_url: 'https://dl-cdn.alpinelinux.org/alpine' }
almalinux-rpm: { package: rpm, base_url: 'https://repo.almalinux.org/almalinux' }
epel-rpm: { package: rpm, base_url: 'https://dl.fedoraproject.org/pub/epel' }
maven-central: { package: maven, base_url: 'https://repo.maven.apache.org/maven2' }
npm-public: { package: npm, base_url: 'https://registry.yarnpkg.com' }
