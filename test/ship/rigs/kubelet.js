// Runs a rendered pod's Larder container under dockerd, as a kubelet would: image, arguments, environment, volumes,
// security context and probes all come from the manifest.
import { chmodSync, mkdirSync, mkdtempSync, renameSync, symlinkSync, writeFileSync } from 'node:fs';
import { isIPv6 } from 'node:net';
import { basename, join } from 'node:path';

import { scratchDir } from '#support/scratch.js';

/** Swaps all files at once, through the `..data` link. */
function project(dir, files, isUpdate = false) {
  const version = mkdtempSync(join(dir, '..version'));
  chmodSync(version, 0o755);
  for (const [name, content] of Object.entries(files)) {
    writeFileSync(join(version, name), content);
    chmodSync(join(version, name), 0o644);
    if (!isUpdate) symlinkSync(`..data/${name}`, join(dir, name));
  }
  symlinkSync(basename(version), join(dir, '..next'));
  renameSync(join(dir, '..next'), join(dir, '..data'));
}

function environmentOf({ env, envFrom = [] }, secrets, podIP) {
  const valueOf = ({ value, valueFrom: { fieldRef, secretKeyRef } = {} }) =>
    value ??
    (fieldRef ? { 'status.podIP': podIP }[fieldRef.fieldPath] : secrets[secretKeyRef.name][secretKeyRef.key]);
  return [
    ...envFrom.flatMap(({ secretRef }) => Object.entries(secrets[secretRef.name])),
    ...env.map((variable) => [variable.name, valueOf(variable)]),
  ];
}

function securityFlagsOf({ securityContext: context }) {
  return [
    `--user=${context.runAsUser}:${context.runAsGroup}`,
    `--read-only=${context.readOnlyRootFilesystem}`,
    `--security-opt=no-new-privileges=${!context.allowPrivilegeEscalation}`,
    ...context.capabilities.drop.map((capability) => `--cap-drop=${capability}`),
  ];
}

/** The default `podIP` is a loopback address other than 127.0.0.1, so a server on 127.0.0.1 fails an HTTP probe. */
export async function startPod(t, containers, release, { secrets = {}, podIP = '127.0.0.2' } = {}) {
  const { pod, ConfigMap, PersistentVolumeClaim } = release;
  const spec = [...(pod.initContainers ?? []), ...pod.containers].find(({ name }) => name === 'larder');
  const dir = scratchDir(t);

  for (const { name, configMap, secret, persistentVolumeClaim: claim } of pod.volumes) {
    const path = join(dir, name);
    mkdirSync(path);
    chmodSync(path, 0o777);
    if (configMap) project(path, { [ConfigMap.metadata.name]: ConfigMap.data }[configMap.name]);
    if (secret) project(path, secrets[secret.secretName]);
    if (claim && claim.claimName !== PersistentVolumeClaim.metadata.name) throw new Error('No such claim');
  }

  const container = await containers.start(t, [
    '--no-healthcheck',
    ...securityFlagsOf(spec),
    ...environmentOf(spec, secrets, podIP).map((pair) => `--env=${pair.join('=')}`),
    ...spec.volumeMounts.map(
      ({ name, mountPath, readOnly }) => `--volume=${join(dir, name)}:${mountPath}:${readOnly ? 'ro' : 'rw'}`,
    ),
    spec.image,
    ...spec.args,
  ]);

  const originOf = (portName, scheme = 'http') => {
    const { containerPort } = spec.ports.find(({ name }) => name === portName);
    return `${scheme.toLowerCase()}://${isIPv6(podIP) ? `[${podIP}]` : podIP}:${containerPort}`;
  };

  async function succeeds({ exec, httpGet }) {
    if (exec) return (await container.exec(...exec.command)).code === 0;
    return (await containers.curl(originOf(httpGet.port, httpGet.scheme) + httpGet.path)).status === 200;
  }

  return {
    ...container,
    /** Where the release's Service leads. */
    url: release.Service?.spec.ports.map((port) => originOf(port.targetPort, port.appProtocol))[0],
    dataDir: join(dir, 'larder-data'),
    updateConfigMap: ({ data }) => project(join(dir, 'larder-config'), data, true),
    preStop: () => succeeds(spec.lifecycle.preStop),

    /** The names of the probes that pass. */
    async passingProbes() {
      const passing = [];
      for (const name of ['startup', 'liveness', 'readiness']) {
        if (spec[`${name}Probe`] && (await succeeds(spec[`${name}Probe`]))) passing.push(name);
      }
      return passing;
    },
  };
}
