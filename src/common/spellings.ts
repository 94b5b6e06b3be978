/** Whatever a server might read differently: see `plainly`. Nearly no path has any of it. */
const AMBIGUOUS = /^\/|\/\/|[\\;%?#]|[. ](?:\/|$)|[^ -~]/;

/**
 * The other paths that a server might take a decoded path for. A rule that refuses a path has to refuse these too,
 * since Larder cannot know how its upstream reads them.
 */
export function otherSpellingsOf(path: string): string[] {
  if (!AMBIGUOUS.test(path)) return [];
  const decodedAgain = path.replace(/(?:%[0-9a-f]{2})+/gi, (escapes) =>
    Buffer.from(escapes.replaceAll('%', ''), 'hex').toString(),
  );
  const readings = [path, decodedAgain, decodedAgain.split(/[?#]/, 1).join('')];
  const spellings = new Set(
    readings.flatMap((each) => [plainly(each, (name) => name), plainly(each, bareName)]),
  );
  spellings.delete(path);
  return [...spellings];
}

/** With backslashes as slashes, and no empty segment but the last. */
function plainly(path: string, read: (segment: string) => string): string {
  const segments = path.split(/[/\\]/).map(read);
  return segments.filter((segment, index) => segment !== '' || index === segments.length - 1).join('/');
}

/** Java's servers drop a `;` and what follows, Windows trailing dots and spaces, and macOS composes accents. */
function bareName(segment: string): string {
  let end = segment.includes(';') ? segment.indexOf(';') : segment.length;
  while (segment[end - 1] === '.' || segment[end - 1] === ' ') end--;
  return segment.slice(0, end).normalize();
}

/** What Java's servers serve for a path. A rule that allows a path by its ending has to allow this too. */
export function withoutParameters(path: string): string {
  return path.includes(';') ? path.replace(/;[^/]*/g, '') : path;
}
