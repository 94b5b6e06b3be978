// Commands, their arguments and their flags, as `--help` lists them.
import { Offers } from './offers.js';

/** A command that takes any number of arguments is listed as taking each number up to this one too. */
const MANY = 4;

export async function observeCommands(checkout) {
  const offers = new Offers();

  async function visit(words) {
    const { stdout: help } = await checkout.run([...words, '--help']);
    const commands = termsUnder('Commands', help).map((term) => term.split(/[ |]/)[0]);
    offers.add(
      ['larder', ...words].join(' '),
      ...termsUnder('Options', help).flatMap(traitsOfFlag),
      ...(commands.length > 0 ? commands.map((name) => `has the command ${name}`) : argumentCounts(help)),
    );
    await Promise.all(commands.filter((name) => name !== 'help').map((name) => visit([...words, name])));
  }

  await visit([]);
  return offers.list();
}

/** The left column of one section of the help. */
function termsUnder(heading, help) {
  const [, section = ''] = new RegExp(`^${heading}:\\n((?: .*\\n)+)`, 'm').exec(help) ?? [];
  return [...section.matchAll(/^ {2}(\S+(?: \S+)*)/gm)].map(([, term]) => term);
}

/** Of `-c, --config <path>`. What the help calls the value is no promise. */
function traitsOfFlag(term) {
  const [short, long] = [/^-\w\b/.exec(term)?.[0], /--[\w-]+/.exec(term)?.[0]];
  const flag = long ?? short;
  return [
    ...(/[<[]/.test(term) ? [`${flag} takes a value`] : []),
    ...(term.includes('<') ? [] : [`${flag} stands alone`]),
    ...(short && long ? [`${short} means ${long}`] : []),
  ];
}

function argumentCounts(help) {
  const usage = /^Usage: .*/m.exec(help)?.[0].replace('[options]', '') ?? '';
  const least = usage.match(/<.+?>/g)?.length ?? 0;
  const isOpenEnded = usage.includes('...');
  const most = isOpenEnded ? MANY : least + (usage.match(/\[.+?\]/g)?.length ?? 0);
  const counts = Array.from({ length: most - least + 1 }, (_, more) => least + more);
  return [...counts, ...(isOpenEnded ? ['any number'] : [])].map((count) => `arguments: ${count}`);
}
