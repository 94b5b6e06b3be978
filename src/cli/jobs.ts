import type { GcSummary, PurgeReport, VerifyReport } from '../admin/api-types.js';
import { StartupError } from '../common/errors.js';
import { counted, formatBytes, print } from './output.js';
import { ServerClient } from './server-client.js';

export interface JobOptions {
  server?: string;
  json?: boolean;
  dryRun?: boolean;
}

export async function purge(
  repository: string | undefined,
  pattern: string | undefined,
  options: JobOptions & { all?: boolean; type?: string },
): Promise<void> {
  const { server, json, dryRun, all = false, type } = options;
  if (all === (repository !== undefined))
    throw new StartupError('Name the repository to purge, or else pass --all.');
  const report = await new ServerClient(server).job<PurgeReport>('purge', {
    repository,
    pattern,
    type,
    dry_run: dryRun,
  });
  const lines = Object.entries(report.repositories).flatMap(([name, { objects, bytes, paths }]) => [
    `${name}: ${dryRun ? 'would remove' : 'removed'} ${counted(objects, 'cached object')}, ${formatBytes(bytes)}`,
    ...(dryRun ? paths.map((path) => `  ${path}`) : []),
  ]);
  print(report, json, lines.length > 0 ? lines : ['Nothing cached matches.']);
}

/** Exits 1 if damage kept an image from being collected. */
export async function gc(
  repository: string | undefined,
  options: JobOptions & { grace?: string; untagged?: boolean },
): Promise<void> {
  const { server, json, dryRun, grace, untagged } = options;
  const report = await new ServerClient(server).job<GcSummary>('gc', {
    repository,
    grace,
    untagged,
    dry_run: dryRun,
  });
  const lines = Object.entries(report.repositories).map(([name, { removed, bytes }]) => {
    const parts = Object.entries(removed).map(([kind, count]) => counted(count, kind.replace(/s$/, '')));
    return `${name}: ${dryRun ? 'would remove' : 'removed'} ${parts.join(', ')}; ${formatBytes(bytes)}`;
  });
  print(report, json, lines.length > 0 ? lines : ['No repository needs garbage collection.']);
  // An older server has no such field.
  const reports: { damaged?: string[] }[] = Object.values(report.repositories);
  for (const cause of reports.flatMap(({ damaged = [] }) => damaged)) {
    process.stderr.write(`${cause}; its image was left as it is.\n`);
    process.exitCode = 1;
  }
}

/** Exits 1 if damage remains in the store. */
export async function verify(
  repository: string | undefined,
  { server, json, dryRun }: JobOptions,
): Promise<void> {
  const report = await new ServerClient(server).job<VerifyReport>('verify', { repository, dry_run: dryRun });
  const cachedFate = dryRun ? 'would drop' : 'dropped';
  print(report, json, [
    ...report.damaged.map(
      ({ is_hosted, cause }) =>
        `${is_hosted ? 'HOSTED, restore or upload it again' : `cached, ${cachedFate}`}: ${cause}`,
    ),
    `Checked ${counted(report.objects, 'object')}, ${formatBytes(report.bytes)}. Damaged: ${report.damaged_cached} cached, ${report.damaged_hosted} hosted.`,
  ]);
  if (report.damaged_hosted > 0 || (dryRun && report.damaged_cached > 0)) process.exitCode = 1;
}
