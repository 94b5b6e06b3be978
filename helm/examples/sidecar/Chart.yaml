apiVersion: v2
name: build-job
description: A Job that installs packages through a Larder sidecar
version: 1.0.0
dependencies:
  - { name: larder, version: '>=0.1.0', repository: 'file://../../larder' }
