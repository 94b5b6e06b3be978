apiVersion: v2
name: larder
description: A pull-through cache and artifact registry for container images and packages
type: application
version: 0.1.0
appVersion: 0.1.0
keywords: [registry, mirror, cache]
