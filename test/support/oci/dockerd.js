/**
 * A real Docker daemon in `sandbox`, with `settings` as its daemon.json.
 * Returns `docker(...args)`, which resolves with the client's output, and `docker.attempt(...args)`.
 */
export async function startDockerd(sandbox, settings = {}) {
  const env = { DOCKER_HOST: 'unix:///run/docker.sock' };
  const daemon = sandbox.start([
    'dockerd',
    `--config-file=${sandbox.writeFile('daemon.json', JSON.stringify(settings))}`,
    `--host=${env.DOCKER_HOST}`,
    '--data-root=/run/docker-data',
    // These need nothing of the kernel but namespaces.
    '--storage-driver=vfs',
    '--bridge=none',
    '--iptables=false',
    '--ip-forward=false',
  ]);
  await daemon.ready(() => daemon.printed.stderr.includes('API listen on'));

  const docker = (...args) => sandbox.run(['docker', ...args], env);
  docker.attempt = (...args) => sandbox.attempt(['docker', ...args], env);
  return docker;
}
